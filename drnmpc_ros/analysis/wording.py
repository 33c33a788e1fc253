"""Numbers and names as they stand in a sentence."""


def counted(number: float, noun: str) -> str:
    """Such as `1 step` or `2,639 steps`."""
    return f"{number:,.0f} {noun}{'s' * (round(number) != 1)}"


def percent(share: float) -> str:
    """With three digits at most, so that a rare event does not read as none."""
    return f"{100 * share:.3g}%"


def printable(text: str) -> str:
    """Text from a bag, without the control characters that a terminal would obey."""
    return "".join(char if char.isprintable() or char == "\n" else "?" for char in text)
