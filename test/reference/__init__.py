"""Slow, literal statements of the mathematics, to hold the package against."""
