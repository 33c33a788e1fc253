"""The varying parameters of a running loop: their values now, and their previews."""

from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.control.previews import Previews
from drnmpc_ros.errors import InputError
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.section import suggestion

if TYPE_CHECKING:
    from drnmpc_ros.control.controller import Controller

PREFIX = "model.parameters."


class VaryingValues:
    """Each parameter has one row for each period from now on, and holds the last."""

    def __init__(self, model: Model) -> None:
        self._model = model
        stated = model.varying_values[None]
        self._reader = Previews("varying parameter", model.varying_shapes, stated, model.dt)
        self._stated = {name: stated[:, part] for name, part in model.varying.items()}
        self._rows = dict(self._stated)
        self._unused = set(self._rows)  # No step has seen their first row yet.

    def checked(self, values: Mapping[str, Any]) -> dict[str, Array]:
        """Return each value as rows. A preview may be one flat list; None is the file's value.

        Raises:
            InputError: for an unknown name, a wrong size or a number that is not finite.
        """
        try:
            return self._reader.checked({n: self._as_rows(n, v) for n, v in values.items()})
        except InputError as error:
            raise InputError(f"{PREFIX}{error}") from None

    def set(self, rows: Mapping[str, Array]) -> None:
        """Follow what `checked` returned, from the next step on."""
        self._rows.update(rows)
        self._unused.update(rows)

    def step(self, periods: int, count: int) -> Array:
        """Move on by `periods`, and return up to `count` rows of p, of which the last is held."""
        for name, rows in self._rows.items():
            if len(rows) > 1 and name not in self._unused:
                self._rows[name] = rows[min(periods, len(rows) - 1) :]
        self._unused.clear()
        count = min(count, max(map(len, self._rows.values())))
        window = np.empty((count, len(self._model.varying_values)))
        for name, part in self._model.varying.items():
            rows = self._rows[name][:count]
            window[: len(rows), part], window[len(rows) :, part] = rows, rows[-1]
        return window

    def in_force(self) -> dict[str, Any]:
        """Return each one's values from the next step on, as a number or a flat list.

        So setting what this returns changes nothing, and setting a used preview again repeats it.
        """
        found = {}
        for name, shape in self._model.varying_shapes.items():
            rows = self._rows[name]
            left = rows[len(rows) > 1 and name not in self._unused :].ravel().tolist()
            found[name] = left if shape or len(left) > 1 else left[0]
        return found

    def _as_rows(self, name: str, value: Any) -> Any:
        if name not in self._stated:
            choices = suggestion(name, list(self._stated)) if self._stated else "it is empty"
            raise InputError(f"{name}: is not in model.varying; {choices}")
        if value is None:
            return self._stated[name]
        with suppress(TypeError, ValueError, OverflowError):  # The reader says what is wrong.
            value = np.array(value, dtype=float)
        size = self._stated[name].size
        if not isinstance(value, np.ndarray) or value.ndim > 1:
            return value
        if not value.size or value.size % size:
            raise InputError(
                f"{name}: has {value.size} numbers; give {size} for one value, or {size} for each "
                "step of a preview"
            )
        return value.reshape(-1, size)


def split_varying(values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the values of `model.parameters.NAME` by NAME, and all the others."""
    varying = {key.removeprefix(PREFIX): v for key, v in values.items() if key.startswith(PREFIX)}
    return varying, {key: v for key, v in values.items() if not key.startswith(PREFIX)}


def give_previews(controller: "Controller", rows: Mapping[str, Array], delay: float) -> None:
    """Set the part of each preview that the next plan covers: it begins `delay` seconds on."""
    ahead = round(delay / controller.problem.dt)
    controller.set_parameters({n: each[min(ahead, len(each) - 1) :] for n, each in rows.items()})
