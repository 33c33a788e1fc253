"""A path to one number inside any message, such as `twist.twist.linear.x` or `position[elbow]`.

Messages are duck-typed, so the same paths read rclpy's objects and those of a bag reader.
"""

import math
import re
from dataclasses import dataclass
from typing import Any

from drnmpc_ros.errors import InputError

EULER_ANGLES = ("roll", "pitch", "yaw")
NAME_FIELDS = ("name", "joint_names", "names")
_SEGMENT = r"([A-Za-z]\w*)(?:\[([^\[\]]+)\])?"


class FieldError(InputError):
    """A message does not hold the number that a path asks for."""


class ShortMessageError(FieldError):
    """The type is right, but an array of this message ends too early."""


@dataclass(frozen=True)
class Segment:
    """One field, and for an array the position or the name of one element."""

    field: str
    key: int | str | None


class FieldPath:
    """A parsed path. `roll`, `pitch` and `yaw` act as fields of a quaternion."""

    def __init__(self, text: str) -> None:
        if not re.fullmatch(rf"{_SEGMENT}(?:\.{_SEGMENT})*", text):
            raise FieldError(
                f"{text!r} is not a field path; write it like 'pose.position.x', "
                "'pose.orientation.yaw', 'data[0]' or 'position[joint_name]'"
            )
        self.text = text
        self.segments = tuple(
            Segment(field, _key(key)) for field, key in re.findall(_SEGMENT, text)
        )

    def read(self, message: Any) -> float | None:
        """Return the number, or None if the message is about other joints."""
        value = message
        owners = []
        for segment in self.segments:
            owners.append(value)
            value = self.member(value, segment.field)
            if segment.key is None:
                continue
            index = segment.key
            if isinstance(index, str):
                names = self.names_in(owners)
                if index not in names:
                    return None
                index = names.index(index)
            try:
                value = value[index]
            except IndexError:
                raise ShortMessageError(
                    f"{self.text}: '{segment.field}' has {len(value)} values"
                ) from None
            except TypeError:
                raise FieldError(f"{self.text}: '{segment.field}' is not an array") from None
        return self._number(value)

    def member(self, owner: Any, field: str) -> Any:
        """Return a field of `owner`, or say which fields it has."""
        try:
            return getattr(owner, field)
        except AttributeError:
            if field in EULER_ANGLES and is_quaternion(owner):
                return euler_angles(owner)[EULER_ANGLES.index(field)]
            known = ", ".join(_field_names(owner)) or "none"
            raise FieldError(
                f"{self.text}: {type(owner).__name__} has no field '{field}' (it has: {known})"
            ) from None

    def names_in(self, owners: list[Any]) -> list[str]:
        """Return the list of joint names that is nearest to the array being indexed."""
        for owner in reversed(owners):
            for field in NAME_FIELDS:
                names = getattr(owner, field, None)
                if isinstance(names, list):
                    return names
        raise FieldError(f"{self.text}: the message has no list of names; index it by number")

    def _number(self, value: Any) -> float:
        if isinstance(value, str | bytes | list) or not hasattr(value, "__float__"):
            raise FieldError(f"{self.text}: this is a {type(value).__name__}, not a number")
        if getattr(value, "ndim", 0):
            raise FieldError(f"{self.text}: this is an array; add an index such as [0]")
        return float(value)


def is_quaternion(value: Any) -> bool:
    """Say whether `value` has the four fields of a quaternion."""
    return all(hasattr(value, field) for field in "xyzw")


def euler_angles(q: Any) -> tuple[float, float, float]:
    """Return roll, pitch and yaw (fixed axes x, y, z). A zero quaternion gives NaN, not zero."""
    x, y, z, w = q.x, q.y, q.z, q.w
    norm = x * x + y * y + z * z + w * w
    if not 1e-12 < norm < math.inf:
        return math.nan, math.nan, math.nan
    return (
        math.atan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
        math.asin(max(-1.0, min(1.0, 2 * (w * y - x * z) / norm))),
        math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
    )


def quaternion(roll: float, pitch: float, yaw: float) -> tuple[float, float, float, float]:
    """Return x, y, z, w: the inverse of `euler_angles`."""
    cr, cp, cy = (math.cos(angle / 2) for angle in (roll, pitch, yaw))
    sr, sp, sy = (math.sin(angle / 2) for angle in (roll, pitch, yaw))
    return (
        sr * cp * cy - cr * sp * sy,
        cr * sp * cy + sr * cp * sy,
        cr * cp * sy - sr * sp * cy,
        cr * cp * cy + sr * sp * sy,
    )


def _key(text: str) -> int | str | None:
    if not text:
        return None
    # Quotes mark a joint whose name is a number.
    return int(text) if text.isascii() and text.isdigit() else text.strip("'\"")


def _field_names(owner: Any) -> list[str]:
    if hasattr(owner, "get_fields_and_field_types"):
        return list(owner.get_fields_and_field_types())
    return [name for name in getattr(owner, "__dataclass_fields__", ()) if name.islower()]
