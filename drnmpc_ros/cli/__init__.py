"""Argument parsing and printing for the `drnmpc` command."""
