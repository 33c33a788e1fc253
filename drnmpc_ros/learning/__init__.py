"""Residuals and sample windows, online and from logs alike."""
