"""Varying parameters and references of outputs, and the part of them that the horizon sees."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from drnmpc_ros.arrays import Array
from drnmpc_ros.errors import InputError
from drnmpc_ros.problem.section import suggestion

_LARGEST = 1e100


class Previews:
    """Named values that lie side by side in one vector. Each has rows from a time of its own on.

    Args:
        kind: what to call one in a message.
        shapes: of each one's value, in the order of the vector.
        stated: the problem's own vector, as one row or one for each period from the start.
        dt: seconds from one row to the next.
    """

    def __init__(
        self, kind: str, shapes: Mapping[str, tuple[int, ...]], stated: Array, dt: float
    ) -> None:
        self._kind, self._shapes, self._dt = kind, shapes, dt
        ends = np.cumsum([0, *map(math.prod, shapes.values())]).tolist()
        self._parts = {name: slice(*ends[k : k + 2]) for k, name in enumerate(shapes)}
        self._stated = stated
        self._rows = {name: stated[:, part] for name, part in self._parts.items()}
        self._starts: dict[str, float | None] = dict.fromkeys(shapes, 0.0)
        self.is_settled = not shapes
        """Whether `window` would give what it gave last, at any later time."""

    def checked(self, values: Mapping[str, ArrayLike]) -> dict[str, Array]:
        """Each value as rows. Raises InputError."""
        if not isinstance(values, Mapping):
            raise InputError(f"give each {self._kind} by its name, as a mapping")
        return {name: self._as_rows(name, value) for name, value in values.items()}

    def set(self, rows: Mapping[str, Array]) -> None:
        """Follow these rows from the next step on, and hold the last."""
        for name, each in rows.items():
            self._rows[name], self._starts[name], self.is_settled = each, None, False

    def restate(self, stated: Array) -> None:
        """Take those values of a new problem that differ from the last problem's."""
        old, self._stated = self._stated, stated
        for name, part in self._parts.items():
            if not np.array_equal(_until_held(old[:, part]), _until_held(stated[:, part])):
                self.set({name: stated[:, part]})

    def window(self, time: float, count: int) -> Array:
        """`count` rows of the vector, for the steps from `time` on."""
        window, self.is_settled = np.empty((count, self._stated.shape[1])), True
        for name, rows in self._rows.items():
            start = self._starts[name]
            if start is None or time < start:
                start = self._starts[name] = time
            first = min(round((time - start) / self._dt), len(rows) - 1)
            known = rows[first : first + count]
            window[: len(known), self._parts[name]] = known
            window[len(known) :, self._parts[name]] = rows[-1]
            self.is_settled &= len(rows) == 1
        return window

    def _as_rows(self, name: str, value: ArrayLike) -> Array:
        if name not in self._shapes:
            choices = (
                suggestion(str(name), list(self._shapes)) if self._shapes else "there are none"
            )
            raise InputError(f"{name}: is not a {self._kind}; {choices}")
        shape, size = self._shapes[name], math.prod(self._shapes[name])
        try:
            array = np.array(value, dtype=float)
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{name}: must hold numbers only, in rows of equal length") from None
        is_rows = array.shape[1:] in (shape, (size,)) or (size == 1 and array.ndim == 1)
        if not array.size or not (array.shape == shape or is_rows or array.size == size == 1):
            raise InputError(
                f"{name}: has shape {array.shape}; give one value of shape {shape}, or one such "
                "value for each step"
            )
        rows = array.reshape(-1, size)
        if not (np.abs(rows) < _LARGEST).all():
            step = int((~(np.abs(rows) < _LARGEST)).any(axis=1).argmax())
            raise InputError(f"{name}: is not finite{f' in row {step}' * (len(rows) > 1)}")
        return rows


def _until_held(rows: Array) -> Array:
    """Without the repeats of the last row."""
    return rows[: 2 + np.flatnonzero((rows != rows[-1]).any(axis=1)).max(initial=-1)]
