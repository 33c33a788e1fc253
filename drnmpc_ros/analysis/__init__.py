"""Calibration, reports, replay and figures."""
