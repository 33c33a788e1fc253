"""Closed loops on simulators that others wrote. docs/study.md has the method and the credits."""
