"""The support: the bounded polytope H w ≤ h that holds every disturbance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from drnmpc_ros.arrays import Array, frozen
from drnmpc_ros.problem import polytope
from drnmpc_ros.problem.constraints import read_general_rows
from drnmpc_ros.problem.section import Section


@dataclass(frozen=True, eq=False)
class Support:
    """A bounded, non-empty polytope. `lower` and `upper` are the smallest box around it."""

    H: Array
    h: Array
    lower: Array
    upper: Array

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> "Support":
        low, high = frozen(lower), frozen(upper)
        return cls(*polytope.box_rows(low, high), low, high)

    @property
    def is_box(self) -> bool:
        return polytope.is_box(self.H)

    def contains(self, disturbances: ArrayLike) -> NDArray[np.bool_]:
        """Whether each row lies inside, up to rounding."""
        size = np.abs(self.H) @ np.maximum(np.abs(self.lower), np.abs(self.upper))
        return (np.asarray(disturbances) @ self.H.T <= self.h + 1e-9 * size + 1e-14).all(axis=-1)


def support_from_samples(samples: ArrayLike, margin: float) -> Support:
    """The box around the samples, widened on each side by `margin` times its width."""
    lower, upper = np.min(samples, axis=0), np.max(samples, axis=0)
    return Support.box(lower - margin * (upper - lower), upper + margin * (upper - lower))


def read_support(section: Section, names: Sequence[str]) -> Support:
    """Read `H, h`, `lower, upper`, or both."""
    H, h = read_general_rows(section, names, "H", "h")
    box_H, box_h = polytope.box_rows(*section.box(names))
    H, h = np.vstack([H, box_H]), np.concatenate([h, box_h])
    H, h = H[np.isfinite(h)], h[np.isfinite(h)]
    box = polytope.bounding_box(H, h)
    if box is None:
        section.fail("", "the support is empty: no disturbance satisfies all its inequalities")
    for name, width in zip(names, box[1] - box[0], strict=True):
        if not np.isfinite(width):
            section.fail("", f"the support is unbounded along {name}: bound it on both sides")
    return Support(frozen(H), frozen(h), frozen(box[0]), frozen(box[1]))
