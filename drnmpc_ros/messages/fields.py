"""Reads the model's vectors out of messages of any type."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.messages.field_path import FieldError, FieldPath, ShortMessageError

JOINT_FIELDS = ("position", "velocity", "effort")
_POINT_FIELDS = ("positions", "velocities", "effort")
UNMAPPED = "-"
# Parts of one state may lie this many periods apart. Below one, so that a part never pairs with
# the other part's previous sample.
ASSEMBLY_PERIODS = 0.75


def field_paths(type_name: str, names: Sequence[str], given: Sequence[str] = ()) -> list[str]:
    """Return one path for each of the model's `names`: those given, or the type's defaults."""
    if given:
        if len(given) != len(names):
            raise FieldError(
                f"{len(given)} field paths for the {len(names)} values {', '.join(names)}; "
                "give one path for each, in that order"
            )
        return list(given)
    if type_name.endswith("/JointState"):
        return [_joint_path(name) for name in names]
    if type_name.endswith("/JointTrajectory"):
        return [f"points[0].{_joint_path(name, _POINT_FIELDS)}" for name in names]
    if type_name.endswith("MultiArray"):
        return [f"data[{index}]" for index in range(len(names))]
    if type_name.endswith(("/Float64", "/Float32")) and len(names) == 1:
        return ["data"]
    raise FieldError(
        f"{type_name} has no default mapping; give a field path for each of {', '.join(names)}"
    )


def stamp_of(message: Any) -> float | None:
    """Return the header's stamp in seconds, or None if there is none or it is zero."""
    header = getattr(message, "header", None)
    if header is None:
        return None
    return (header.stamp.sec + 1e-9 * header.stamp.nanosec) or None


def frame_of(message: Any) -> str:
    """Return the header's frame without a leading slash. It is empty if there is none."""
    header = getattr(message, "header", None)
    return "" if header is None else str(header.frame_id).lstrip("/")


class VectorReader:
    """Builds a vector from one message, or from several that each hold some of the joints."""

    def __init__(self, paths: Sequence[str], dt: float) -> None:
        self.paths = [FieldPath(path) for path in paths]
        self._window = ASSEMBLY_PERIODS * dt
        self._values = [math.nan] * len(paths)
        self._read_at = [-math.inf] * len(paths)
        self._unused = [False] * len(paths)

    def read(self, message: Any, time: float) -> Array | None:
        """Take a message that arrived at `time`. Return the vector once all of it is new.

        The values may be non-finite. Raises FieldError if the message is too short.
        """
        for index, value in enumerate(self.read_part(message)):
            if value is not None:
                self._values[index] = value
                self._read_at[index] = time
                self._unused[index] = True
        if not all(self._unused) or max(self._read_at) - min(self._read_at) > self._window:
            return None
        self._unused = [False] * len(self.paths)
        return np.array(self._values)

    def read_part(self, message: Any) -> list[float | None]:
        """Return what this message alone holds, with None for joints that it does not name."""
        return [path.read(message) for path in self.paths]

    def missing(self) -> list[str]:
        """Return the paths that the next vector is still waiting for."""
        return [path.text for path, new in zip(self.paths, self._unused, strict=True) if not new]


class SetPointReader:
    """Reads a reference, which may leave out states: often it has positions and no velocities."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = {i: FieldPath(path) for i, path in enumerate(paths) if path != UNMAPPED}

    def read(self, message: Any, current: Array) -> Array:
        """Return `current` with the values that the message holds. Raises FieldError if none."""
        values: dict[int, float | None] = {}
        for index, path in self._paths.items():
            try:
                values[index] = path.read(message)
            except ShortMessageError:
                if not isinstance(path.segments[-1].key, str):
                    raise
        found = {index: value for index, value in values.items() if value is not None}
        if not found:
            wanted = ", ".join(path.text for path in self._paths.values())
            raise FieldError(f"it holds none of {wanted}")
        return np.array([found.get(index, value) for index, value in enumerate(current)])


def _joint_path(name: str, arrays: Sequence[str] = JOINT_FIELDS) -> str:
    joint, _, field = name.rpartition("/")
    if not joint or field not in JOINT_FIELDS:
        joint, field = name, "position"
    field = arrays[JOINT_FIELDS.index(field)]
    return f"{field}['{joint}']" if joint.isdigit() else f"{field}[{joint}]"
