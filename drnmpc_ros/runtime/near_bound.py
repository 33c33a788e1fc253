"""At which steps a constraint is put to the test, and which ones a plan gives up."""

from typing import TYPE_CHECKING

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.learning.series import Flags, Indices
from drnmpc_ros.problem.constraints import EXPECTATION, Constraints

if TYPE_CHECKING:
    from drnmpc_ros.solver.plan import Plan

_BACKOFFS = 2.0
_VIOLATED = 2  # The solver's mode of that name; importing it would load the compiler.


def near_bounds(plan: "Plan") -> Flags:
    """Return, for each of `Constraints.with_margins`, whether the plan's next state is near it.

    It is if the backed-off constraint is active there, or if it is active later in the plan and
    the next state is within twice that back-off of the bound.
    """
    numbers, later = plan.problem.constraints.with_margins, plan.rows[1:]
    if not numbers:
        return np.zeros(0, dtype=bool)
    own = slice(numbers[0], numbers[-1] + 1)
    active, backoffs = later["mode"][:, own] > 0, later["backoff"][:, own]
    distance = backoffs[0] - later["excess"][0, own]
    return active[0] | (active & (distance <= _BACKOFFS * backoffs)).any(axis=0)


def without_chance(constraints: Constraints) -> Indices:
    """Return the numbers of the constraints that are not chance constraints."""
    levels = np.concatenate([group.levels for group in constraints.groups.values()])
    return np.flatnonzero(levels == EXPECTATION)


def violated_among(numbers: Indices, plan: "Plan") -> Array:
    """Return those of these constraints that the plan violates at any step."""
    beyond = (plan.rows["mode"] == _VIOLATED) & (
        plan.rows["excess"] > plan.problem.solver.tolerance
    )
    return numbers[beyond.any(axis=0)[numbers]].astype(float)
