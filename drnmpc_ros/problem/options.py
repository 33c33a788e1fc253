"""The `solver`, `safety` and `linearisation_error` sections."""

import math
from dataclasses import dataclass

import numpy as np

from drnmpc_ros.arrays import Array, frozen
from drnmpc_ros.problem.constraints import Constraints
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.section import Section

HARD_PENALTY = 1e4
# A chance constraint may be violated now and then. An unstable plant is not given up for that.
CHANCE_PENALTY = 3.0


@dataclass(frozen=True)
class SolverOptions:
    """How hard and how long Algorithm 1 works."""

    qp: str
    """`riccati` (ours) or `osqp`."""
    tolerance: float
    """Relative to the size of each state and input. Raising it saves iterations."""
    max_iterations: int
    time_budget: float
    """Seconds that one control step may take."""
    real_time: bool
    """One iteration in each control step, instead of iterating to convergence."""
    penalty: float
    """The weight on slack, relative to the cost. Raising it holds against a stronger pull."""
    chance_penalty: float = CHANCE_PENALTY
    """The same for chance constraints. Both are `solver.penalty`, where that is stated."""


@dataclass(frozen=True, eq=False)
class Safety:
    """What is commanded when no new plan is to be had."""

    safe_input: Array
    max_fallback_steps: int


@dataclass(frozen=True, eq=False)
class LinearisationRegion:
    """The box of (x, u) over which the model's curvature is taken."""

    lower: Array
    upper: Array
    backoff: bool
    """Whether the linearisation error is added to the back-offs."""


def read_solver(section: Section, dt: float) -> SolverOptions:
    return SolverOptions(
        qp=section.choice("qp", ("riccati", "osqp"), "riccati"),
        tolerance=section.number("tolerance", 1e-6, low=1e-9, high=1e-2),
        max_iterations=section.integer("max_iterations", 200, low=1, high=100_000),
        time_budget=section.positive("time_budget", 0.8 * dt, high=math.inf),
        real_time=section.flag("real_time"),
        penalty=section.number("penalty", HARD_PENALTY, low=1.0, high=1e8),
        chance_penalty=section.number("penalty", CHANCE_PENALTY),
    )


def read_safety(section: Section, model: Model, constraints: Constraints, horizon: int) -> Safety:
    safe_input = section.vector("safe_input", model.input_names, constraints.resting_input)
    rows = constraints.input
    for name, excess in zip(rows.names, rows.F @ safe_input - rows.f, strict=True):
        if excess > 0 and "safe_input" in section:
            section.fail("safe_input", f"must satisfy the input constraint {name}")
    steps = section.integer("max_fallback_steps", min(5, horizon - 1), low=0, high=horizon - 1)
    return Safety(safe_input, steps)


def read_region(section: Section, model: Model) -> LinearisationRegion | None:
    if not section.values:
        return None
    boxes = []
    for key, names in (("state", model.state_names), ("input", model.input_names)):
        boxes.append(section.section(key, required=True).box(names))
        if not np.isfinite(boxes[-1]).all():
            section.fail(key, "needs finite lower and upper bounds")
    lower, upper = np.hstack(boxes)
    return LinearisationRegion(frozen(lower), frozen(upper), section.flag("backoff"))
