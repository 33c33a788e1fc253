"""Numbers and names as they stand in a sentence."""

from collections.abc import Mapping
from typing import Any


def counted(number: float, noun: str) -> str:
    """Such as `1 step` or `2,639 steps`."""
    return f"{number:,.0f} {noun}{'s' * (round(number) != 1)}"


def percent(share: float) -> str:
    """With three digits at most, so that a rare event does not read as none."""
    return f"{100 * share:.3g}%"


def near_bound(found: Mapping[str, Any]) -> str:
    """Word the fields of a `ViolationRate`."""
    if not found["steps"]:
        return "never near the bound"
    lower, upper = map(percent, found["interval"])
    return (
        f"violated at {percent(found['rate'])} of the {counted(found['steps'], 'step')} near the "
        f"bound (95% interval: {lower} to {upper})"
    )


def printable(text: str) -> str:
    """Text from a bag, without the control characters that a terminal would obey."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)
