"""Reads parameter values as users give them: `1`, `"1e-05"` and `"[100, 1.0]"` are all numbers.

Each reader returns the value, or raises ValueError with the rule that it breaks.
"""

import math
import re
from collections.abc import Callable
from typing import Any

import yaml

from drnmpc_ros.files.numbers import as_number

Reader = Callable[[Any], Any]
_MAX_TEXT = 100_000
# The spellings that rcl takes.
_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "on"), True),
    **dict.fromkeys(("false", "no", "n", "off"), False),
}


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("must be text")
    return str(value)


def flag(value: Any) -> bool:
    if str(value).lower() not in _FLAGS:
        raise ValueError("must be true or false")
    return _FLAGS[str(value).lower()]


def choice(*choices: str) -> Reader:
    def read(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}")
        return str(value)

    return read


def real(low: float = 0.0, high: float = math.inf) -> Reader:
    """A finite number from `low` to `high`."""

    def read(value: Any) -> float:
        number = _number(value)
        if not (math.isfinite(number) and low <= number <= high):
            limit = f"from {low:g} to {high:g}" if high < math.inf else f"of at least {low:g}"
            raise ValueError(f"must be a finite number {limit}")
        return number

    return read


def whole(value: Any) -> int:
    is_exact = type(value) is int or re.fullmatch(r"[0-9]{1,19}", str(value))
    number = int(value) if is_exact else _number(value)
    if not (0 <= number < 2**63 and number == int(number)):
        raise ValueError("must be a whole number of at least 0")
    return int(number)


def words(value: Any) -> list[str]:
    """A list of texts, or one text with commas between them."""
    if isinstance(value, str):
        value = [word for word in value.split(",") if word.strip()]
    if not isinstance(value, list):
        raise ValueError("must be a list of texts")
    return [text(word).strip() for word in value]


def numbers(value: Any) -> Any:
    """A number, a list, or a matrix as text. The problem checks the shape. "" means not set."""
    if isinstance(value, str) and value.strip() in ("", "auto", "lqr"):
        return value.strip() or None
    if isinstance(value, str) and value.lstrip().startswith("["):
        value = _nested_lists(value)
    return _numbers(value)


def deviations(value: Any) -> list[float]:
    """One standard deviation, or a list of them."""
    found = numbers(value)
    return [real()(item) for item in (found if isinstance(found, list) else [found])]


def assignments(value: Any) -> dict[str, Any]:
    """Texts like `m=2.5` or `centre=[1, 0]`."""
    found = re.findall(r"(?:\[[^][]*\]|[^,])+", ",".join(words(value)))
    pairs = [word.partition("=") for word in found]
    if not all(name.strip() and sign for name, sign, _ in pairs):
        raise ValueError("must be like 'm=2.5, k1=4'")
    finite = real(-math.inf)
    return {
        name.strip(): [*map(finite, numbers(v))] if v.lstrip().startswith("[") else finite(v)
        for name, _, v in pairs
    }


def to_ros(value: Any) -> Any:
    """Return what a reader returned in a type that a ROS parameter can hold, and that it reads."""
    if isinstance(value, dict):
        return ", ".join(f"{name}={number!r}" for name, number in value.items())
    if isinstance(value, list) and any(isinstance(item, list) for item in value):
        return str(value)
    return "" if value is None or value == [] else value


def _number(value: Any) -> float:
    if (number := as_number(value)) is None:
        raise ValueError("must be a number")
    return number


def _numbers(value: Any) -> Any:
    if type(value) is float:  # A preview has hundreds, in every period.
        return value
    return [_numbers(item) for item in value] if isinstance(value, list) else _number(value)


def _nested_lists(source: str) -> Any:
    # These characters cannot spell a tag or an alias.
    if len(source) <= _MAX_TEXT and re.fullmatch(r"(?!.*(\[\s*){3})[\w\s.,+\[\]-]*", source, re.S):
        try:
            return yaml.load(source, yaml.BaseLoader)
        except (yaml.YAMLError, RecursionError):
            pass
    raise ValueError("must be numbers, like [100, 1.0] or [[2, 0], [0, 1]]")
