"""Everything about a problem that may change between two steps, worked out in advance."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drnmpc_ros.ambiguity.ball import Ball
from drnmpc_ros.ambiguity.first_step import first_step_backoffs, relative_degrees
from drnmpc_ros.ambiguity.linearisation_error import curvature_estimate
from drnmpc_ros.ambiguity.radius import resolve_radius
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.problem.stage import Stage
from drnmpc_ros.solver.layout import layout
from drnmpc_ros.solver.scales import least_scales

# Giving up an input constraint for a state's would plan with inputs that cannot be applied.
_INPUT_PENALTY = 1e3
# With `tightening_horizon: auto`, a CVaR back-off grows for this many steps at most.
_CVAR_STEPS = 10


class PreparedProblem:
    """A problem in the solver's terms. Making one can be slow; taking it into use is not."""

    def __init__(self, problem: Problem, tolerance: float | None = None) -> None:
        self.problem, self.stage = problem, Stage(problem)
        self.size, self.tolerance = self.stage.size, tolerance or problem.solver.tolerance
        estimate = resolve_radius(problem)
        self.radius, self.warnings = estimate.radius, estimate.warnings
        self.ball = Ball(problem.ambiguity, self.radius, self.size)
        self._linear = np.zeros(
            len(self.stage.bounds), layout(self.size, problem.model.nu).function
        )
        self._linear["C"], self._linear["D"] = self.stage.C, self.stage.D
        self.constraints = self._constraints()
        self.first_barrier = problem.solver.penalty
        """Where the interior point method starts, relative to the cost."""
        region = problem.linearisation_error
        self.mu = curvature_estimate(problem.model, region) if region and region.backoff else None
        """The model's curvature, if the linearisation error is backed off for."""
        self.backoff_gap = 0.0
        """The most by which a back-off of the control loop was found to exceed Lemma 1."""
        self.constants = self._constants()

    def _constraints(self) -> NDArray[Any]:
        problem, stage, stated = self.problem, self.stage, self.problem.constraints
        N, count = problem.horizon, len(stage.bounds)
        constraints = np.zeros(count, layout(self.size, problem.model.nu).constraint)
        state = constraints[stated.places["state"]]
        constraints["function"] = self._linear.ctypes.data + self._linear.itemsize * np.arange(
            count
        )
        constraints["sign"], constraints["level"] = 1.0, stage.levels
        constraints["relative_penalty"] = problem.solver.penalty * _INPUT_PENALTY
        state["relative_penalty"] = problem.solver.penalty
        constraints["first_backoff"] = math.nan
        if (state["level"] < 1).any():
            exact = first_step_backoffs(problem, self.radius)
            state["first_backoff"] = np.where(state["level"] < 1, exact, math.nan)
        for level in set(stage.levels) - {1.0}:
            chosen = stage.levels == level
            tails = self.ball.tails(level)
            constraints["tail_above"][chosen], constraints["tail_below"][chosen] = tails

        constraints["hold"] = constraints["uncapped"] = min(stated.tightening_horizon or N, N)
        is_cvar = stage.levels < 1
        if stated.tightening_horizon is None and is_cvar.any():
            degrees = np.array([*relative_degrees(problem), *[1] * (count - len(state))])
            constraints["uncapped"][is_cvar] = np.minimum(degrees[is_cvar], N)
            constraints["hold"][is_cvar] = np.clip(degrees[is_cvar], min(_CVAR_STEPS, N), N)
        constraints["opposite"] = _opposites(np.hstack([stage.C, stage.D]), ~is_cvar)
        # A constraint without a bound stays in its place, so that the others keep their numbers.
        constraints["bound"] = constraints["stated_bound"] = np.minimum(stage.bounds, 1e300)
        return constraints

    def _constants(self) -> dict[str, Any]:
        problem, stage, extra = self.problem, self.stage, self.size - self.problem.model.nx
        scales, angles = least_scales(problem), np.pad(problem.model.angles, (0, extra))
        return {
            **{name: getattr(stage, name) for name in ("Q", "S", "R", "Qf")},
            "uses_riccati": problem.feedback.mode == "riccati",
            **{f"gain_{name}": getattr(stage, name) for name in ("Q", "R", "Qf")},
            "fixed_gain": np.pad(problem.feedback.gain, ((0, 0), (0, extra))),
            "offset": np.pad(problem.ambiguity.offset, (0, extra)),
            "period": angles * 2 * math.pi,
            "inverse_period": angles / (2 * math.pi),
            "tolerance": self.tolerance,
            "least_z_scale": np.concatenate([scales.state, scales.input[:extra]]),
            "least_v_scale": scales.input,
            "least_cost_scale": scales.cost,
            "ball": self.ball.struct.ctypes.data,
        }


def _opposites(directions: NDArray[Any], may_pair: NDArray[np.bool_]) -> NDArray[Any]:
    """For each constraint, how far on the one in the opposite direction is, or 0."""
    waiting: dict[tuple[float, ...], int] = {}
    distances = np.zeros(len(directions), int)
    for r in np.flatnonzero(may_pair).tolist():
        if (first := waiting.pop(tuple(-directions[r]), None)) is None:
            waiting[tuple(directions[r])] = r
        else:
            distances[[first, r]] = r - first, first - r
    return distances
