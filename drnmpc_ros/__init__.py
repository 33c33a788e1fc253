"""Distributionally robust nonlinear MPC."""

__version__ = "0.1.0"
