"""Everything about a problem that may change between two steps, worked out in advance."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drnmpc_ros.ambiguity.ball import Ball
from drnmpc_ros.ambiguity.first_step import first_step_backoffs, relative_degrees
from drnmpc_ros.ambiguity.linearisation_error import curvature_estimate
from drnmpc_ros.ambiguity.radius import resolve_radius
from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.solver.layout import layout

# Giving up an input row to keep a state row would plan with inputs that cannot be applied.
_INPUT_PRICE = 1e3
# With `tightening_horizon: auto`, a CVaR back-off grows for this many steps at most.
_CVAR_STEPS = 10


def planned_states(problem: Problem) -> int:
    """nx, plus the previous input where rate limits need it."""
    return problem.model.nx + (problem.model.nu if len(problem.constraints.input_change) else 0)


class Tuning:
    """A problem in the solver's terms. Making one can be slow; taking it into use is not."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.size = problem, planned_states(problem)
        estimate = resolve_radius(problem)
        self.radius, self.warnings = estimate.radius, estimate.warnings
        self.ball = Ball(problem.ambiguity, self.radius, self.size)
        self.limits = self._limits()
        region = problem.linearisation_error
        self.mu = curvature_estimate(problem.model, region) if region and region.backoff else None
        """The model's curvature, if the linearisation error is backed off for."""
        self.backoff_gap = 0.0
        """The most by which a back-off of the control loop was found to exceed Lemma 1."""
        self.constants = self._constants()

    def _limits(self) -> NDArray[Any]:
        problem, constraints = self.problem, self.problem.constraints
        nx, nu, N = problem.model.nx, problem.model.nu, problem.horizon
        groups = (constraints.state, constraints.input, constraints.input_change)
        limits = np.zeros(sum(map(len, groups)), layout(self.size, nu).limit)
        state, inputs, change = np.split(limits, np.cumsum([len(rows) for rows in groups[:2]]))
        state["C"][:, :nx], inputs["D"], change["D"] = (rows.F for rows in groups)
        if len(change):
            change["C"][:, nx:] = -change["D"]
        limits["bound"] = np.concatenate([rows.f for rows in groups])
        limits["level"] = np.concatenate([rows.levels for rows in groups])
        limits["price"] = problem.solver.penalty * _INPUT_PRICE
        state["price"] = problem.solver.penalty
        limits["first_backoff"] = math.nan
        if (state["level"] < 1).any():
            exact = first_step_backoffs(problem, self.radius)
            state["first_backoff"] = np.where(state["level"] < 1, exact, math.nan)
        for level in set(limits["level"]) - {1.0}:
            chosen = limits["level"] == level
            limits["tail_above"][chosen], limits["tail_below"][chosen] = self.ball.tails(level)

        limits["hold"] = limits["uncapped"] = min(constraints.tightening_horizon or N, N)
        is_cvar = limits["level"] < 1
        if constraints.tightening_horizon is None and is_cvar.any():
            degrees = np.array([*relative_degrees(problem), *[1] * (len(limits) - len(state))])
            limits["uncapped"][is_cvar] = np.minimum(degrees[is_cvar], N)
            limits["hold"][is_cvar] = np.clip(degrees[is_cvar], min(_CVAR_STEPS, N), N)
        _pair_opposites(limits)
        # A row without a bound stays in its place, so that rows keep their numbers.
        limits["bound"] = limits["stated_bound"] = np.minimum(limits["bound"], 1e300)
        return limits

    def _constants(self) -> dict[str, Any]:
        problem, extra = self.problem, self.size - self.problem.model.nx
        z_scale, v_scale, cost_scale = _least_scales(problem)
        angles = np.pad(problem.model.angles, (0, extra))
        return {
            "Q": np.pad(problem.cost.Q, (0, extra)),
            "R": problem.cost.R,
            "Qf": np.pad(problem.cost.Qf, (0, extra)),
            "uses_riccati": problem.feedback.mode == "riccati",
            "fixed_gain": np.pad(problem.feedback.gain, ((0, 0), (0, extra))),
            "offset": np.pad(problem.ambiguity.offset, (0, extra)),
            "period": angles * 2 * math.pi,
            "inverse_period": angles / (2 * math.pi),
            "tolerance": problem.solver.tolerance,
            "price": problem.solver.penalty,
            "least_z_scale": np.concatenate([z_scale, v_scale[:extra]]),
            "least_v_scale": v_scale,
            "least_cost_scale": cost_scale,
            "ball": self.ball.struct.ctypes.data,
        }


def _pair_opposites(limits: NDArray[Any]) -> None:
    """Link each expectation row to one in the opposite direction, if there is one."""
    waiting: dict[tuple[float, ...], int] = {}
    for r in np.flatnonzero(limits["level"] == 1).tolist():
        direction = np.concatenate([limits["C"][r], limits["D"][r]])
        if (first := waiting.pop(tuple(-direction), None)) is None:
            waiting[tuple(direction)] = r
        else:
            limits["opposite"][[first, r]] = r - first, first - r


def _least_scales(problem: Problem) -> tuple[Array, Array, float]:
    """Typical sizes of the states, the inputs and the cost, in whatever units the user chose."""
    model, cost, reference = problem.model, problem.cost, problem.reference
    support, constraints = problem.ambiguity.support, problem.constraints
    widths = support.upper - support.lower
    moves = np.abs(model.difference(problem.initial_state, reference.state))
    moves = np.max([moves, widths, 1e-3 * np.abs(reference.state)], axis=0)
    weights = np.maximum(np.diag(cost.Q), np.diag(cost.Qf) / problem.horizon)
    cost_scale = float(weights @ moves**2 or weights.sum() or np.trace(cost.R))
    # A state that starts at rest still counts from the size at which it would cost as much.
    as_costly = np.where(widths > 0, 1e3 * widths, 1.0)
    as_costly[weights > 0] = np.sqrt(cost_scale / weights[weights > 0])
    B = model.linearise(problem.initial_state, constraints.resting_input)[2]
    v_scale = np.sqrt(cost_scale / np.diag(cost.R + B.T @ cost.Q @ B))
    ranges = constraints.input_upper - constraints.input_lower
    v_scale = np.minimum(v_scale, np.where(ranges > 0, ranges, math.inf))
    return np.maximum(moves, np.minimum(as_costly, 1.0)), v_scale, cost_scale
