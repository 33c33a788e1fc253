"""Typed access to one mapping of a problem file, with errors that name the place."""

import difflib
import math
import reprlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from drnmpc_ros.arrays import Array, frozen
from drnmpc_ros.errors import ProblemError
from drnmpc_ros.files.numbers import as_number
from drnmpc_ros.files.tables import read_samples
from drnmpc_ros.problem.keys import ANY_OUTPUT, KEYS

_REQUIRED: Any = object()
# Squares of larger numbers overflow, and no physical quantity needs them.
_LARGEST = 1e100
_brief = reprlib.Repr()
_brief.maxlist, _brief.maxlevel, _brief.maxstring = 12, 2, 120


class Section:
    """One mapping of the document. Rows read from a file replace the file's name in it."""

    def __init__(
        self,
        values: object,
        origin: str,
        folder: Path | None,
        path: str = "",
        item: str = "",
        name: str = ANY_OUTPUT,
    ) -> None:
        """`folder` is where named files are, or None where none may be read.

        `name` is the output that the section is about.
        """
        self._name = name
        self.origin, self.folder, self.path, self._item = origin, folder, path, item
        if not isinstance(values, dict):
            self.fail("", f"must be a mapping with keys among {', '.join(KEYS[path])}", values)
        self.values: dict[str, Any] = values
        for key in values:
            if key not in KEYS[path]:
                self.fail(str(key), f"unknown key; {suggestion(str(key), KEYS[path])}")

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) is not None

    def fail(self, key: str, rule: str, value: object = _REQUIRED) -> NoReturn:
        """Raise the error for `key`, showing `value`, or else what the file gave."""
        if value is _REQUIRED:
            value = self.values.get(key) if key else self.values
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        place = (
            ".".join(filter(None, (self.path.replace(ANY_OUTPUT, self._name) + self._item, key)))
            or "the file"
        )
        shown = "" if value is None else f" = {_brief.repr(value)}"
        raise ProblemError(f"{self.origin}: {place}{shown}: {rule}")

    def get(self, key: str, default: Any = _REQUIRED) -> Any:
        if key in self:
            return self.values[key]
        if default is _REQUIRED:
            self.fail(key, "this key is required")
        return default

    def section(self, key: str, required: bool = False) -> "Section":
        values = self.get(key) if required else self.get(key, {})
        return Section(
            values, self.origin, self.folder, f"{self.path}.{key}".lstrip("."), "", self._name
        )

    def for_outputs(self, outputs: Iterable[str]) -> dict[str, "Section"]:
        """The mappings under the key `outputs`, by the name of each one's output."""
        given, names = self.get("outputs", {}), list(outputs)
        if not isinstance(given, dict):
            self.fail("outputs", "must be a mapping whose keys are names of the model's outputs")
        for name in given:
            if name not in names:
                known = suggestion(str(name), names) if names else "it has no outputs(x, u, p)"
                self.fail(f"outputs.{name}", f"the model has no such output; {known}", None)
        path = f"{self.path}.outputs.{ANY_OUTPUT}"
        return {
            name: Section(given[name], self.origin, self.folder, path, "", name)
            for name in names
            if given.get(name) is not None
        }

    def sections(self, key: str) -> list["Section"]:
        """The mappings listed under `key`."""
        return [
            Section(
                values, self.origin, self.folder, f"{self.path}.{key}", f"[{index}]", self._name
            )
            for index, values in enumerate(self.get(key))
        ]

    def refuse(self, keys: Sequence[str], reason: str) -> None:
        """Fail if any of `keys` is given: a key without effect is a misunderstanding."""
        for key in keys:
            if key in self:
                self.fail(key, reason)

    def flag(self, key: str) -> bool:
        value = self.get(key, False)
        if not isinstance(value, bool):
            self.fail(key, "must be true or false")
        return value

    def choice(self, key: str, choices: Sequence[str], default: str = _REQUIRED) -> str:
        value = self.get(key, default)
        if not isinstance(value, str) or value not in choices:
            self.fail(key, f"unknown choice; {suggestion(str(value), choices)}")
        return value

    def names(self, key: str, default: Sequence[str] = _REQUIRED) -> tuple[str, ...]:
        names = self.get(key, default)
        if not isinstance(names, list | tuple) or not all(isinstance(n, str) and n for n in names):
            self.fail(key, "must be a list of names (put quotes around names such as on or 1)")
        if len(set(names)) < len(names):
            self.fail(key, "each name may appear only once")
        return tuple(names)

    def number(
        self, key: str, default: float = _REQUIRED, low: float = 0.0, high: float = _LARGEST
    ) -> float:
        """A number from `low` to `high`, both included."""
        value = as_number(self.get(key, default))
        if value is None:
            self.fail(key, "must be a number, written with a decimal point")
        if not low <= value <= high:
            upper = "finite" if high == _LARGEST else f"at most {high:g}"
            self.fail(key, f"must be at least {low:g} and {upper}")
        return value

    def positive(self, key: str, default: float = _REQUIRED, high: float = _LARGEST) -> float:
        value = as_number(self.get(key, default))
        if value is not None and value <= 0:
            self.fail(key, "must be greater than 0")
        return self.number(key, default, high=high)

    def integer(self, key: str, default: int = _REQUIRED, *, low: int, high: int) -> int:
        value = self.number(key, default, low, high)
        if value != int(value):
            self.fail(key, "must be a whole number")
        return int(value)

    def array(self, key: str, infinite: bool = False) -> Array:
        """A number, a list of numbers, or equally long lists of numbers."""
        array = as_array(self.get(key))
        if array is None:
            self.fail(key, "must hold numbers only, in rows of equal length")
        allowed = (np.abs(array) <= _LARGEST) | (np.isinf(array) & infinite)
        if not allowed.all():
            self.fail(key, "must hold numbers or inf" if infinite else "must hold finite numbers")
        return frozen(array)

    def vector(
        self, key: str, names: Sequence[str], default: Any = _REQUIRED, infinite: bool = False
    ) -> Array:
        """One number for each of `names`."""
        if key not in self:
            return frozen(np.broadcast_to(self.get(key, default), len(names)))
        vector = np.atleast_1d(self.array(key, infinite))
        if vector.shape != (len(names),):
            self.fail(key, f"must be a list of {_one_for_each(names)}")
        return vector

    def each(self, key: str, names: Sequence[str], default: float, infinite: bool = False) -> Array:
        """One number for each of `names`, or one for them all."""
        if key in self and self.array(key, infinite).ndim == 0:
            return frozen(np.full(len(names), self.array(key, infinite)))
        return self.vector(key, names, default, infinite)

    def names_file(self, key: str) -> bool:
        return isinstance(self.get(key), str) and as_number(self.get(key)) is None

    def matrix(self, key: str, names: Sequence[str], most: int) -> Array:
        """Up to `most` rows, each with one number for each of `names`."""
        matrix = np.atleast_2d(self.array(key))
        if matrix.shape[1] != len(names):
            self.fail(key, f"must be a list of rows, each of {_one_for_each(names)}")
        if len(matrix) > most:
            self.fail(key, f"has {len(matrix)} rows, and the limit is {most}")
        return matrix

    def table(self, key: str, names: Sequence[str], most: int) -> Array:
        """Rows given inline, or as the name of a file."""
        if self.names_file(key):
            self.values[key] = read_samples(self.file(key), names)
        return self.matrix(key, names, most)

    def box(
        self, names: Sequence[str], default: Any = (-math.inf, math.inf), one_for_all: bool = False
    ) -> tuple[Array, Array]:
        """The keys `lower` and `upper`."""
        read = self.each if one_for_all else self.vector
        lower = read("lower", names, default[0], infinite=True)
        upper = read("upper", names, default[1], infinite=True)
        for name, low, high in zip(names, lower, upper, strict=True):
            if low > high or low == math.inf or high == -math.inf:
                self.fail("", f"no value of {name} lies between {low:g} and {high:g}")
        return lower, upper

    def file(self, key: str) -> Path:
        name = self.get(key)
        if self.folder is None:
            self.fail(key, "no file can be read from here; give the values themselves")
        if not isinstance(name, str):
            self.fail(key, "must be the path of a file")
        try:
            path = self.folder / Path(name).expanduser()
            exists = path.is_file()
        except (OSError, RuntimeError, ValueError) as error:
            self.fail(key, f"is not a usable path: {error}")
        if not exists:
            self.fail(key, f"there is no file {path} (paths are relative to the problem file)")
        return path


def suggestion(word: str, choices: Sequence[str]) -> str:
    close = difflib.get_close_matches(word, choices, n=1)
    hint = f"did you mean {close[0]}? " if close else ""
    return f"{hint}The choices are {', '.join(choices)}"


def as_array(value: object, depth: int = 2) -> Array | None:
    if isinstance(value, np.ndarray):
        usable = value.dtype.kind in "fiu" and value.ndim <= depth
        return value.astype(np.float64) if usable else None
    if not isinstance(value, list | tuple):
        number = as_number(value)
        return None if number is None else np.array(number)
    parts = [as_array(part, depth - 1) for part in value] if depth else [None]
    shapes = {None if part is None else part.shape for part in parts}
    return None if None in shapes or len(shapes) > 1 else np.array(parts, dtype=np.float64)


def _one_for_each(names: Sequence[str]) -> str:
    return f"{len(names)} number{'s' * (len(names) != 1)} (for {', '.join(names)})"
