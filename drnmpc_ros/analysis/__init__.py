"""Bags, metrics, figures and reports."""
