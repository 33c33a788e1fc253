"""Everything about a problem that may change between two steps, worked out in advance."""

import math
from typing import Any

import numpy as np

from drnmpc_ros.ambiguity.ball import Ball
from drnmpc_ros.ambiguity.linearisation_error import curvature_estimate
from drnmpc_ros.ambiguity.radius import resolve_radius
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.problem.stage import Stage
from drnmpc_ros.solver.constraint_table import ConstraintTable
from drnmpc_ros.solver.linearisation import planning_model
from drnmpc_ros.solver.scales import least_scales


class PreparedProblem:
    """A problem in the solver's terms. Making one can be slow; taking it into use is not."""

    def __init__(
        self, problem: Problem, tolerance: float | None = None, delay: float = 0.0
    ) -> None:
        self.problem, self.stage = problem, Stage(problem)
        self.size, self.tolerance = self.stage.size, tolerance or problem.solver.tolerance
        estimate = resolve_radius(problem)
        self.radius, self.warnings = estimate.radius, estimate.warnings
        self.ball = Ball(problem.ambiguity, self.radius, self.size, delay / problem.dt)
        self._scales = least_scales(problem)
        self.table = ConstraintTable(
            problem, self.stage, self.ball, delay / problem.dt, self._scales
        )
        self.model = planning_model(problem.model, self.size)
        self.outputs = self.model.outputs if self.stage.ny else None
        """Compiled here, so that a problem that begins to use them costs no step."""
        self.first_barrier = problem.solver.penalty
        """Where the interior point method starts, relative to the cost."""
        region = problem.linearisation_error
        self.mu = curvature_estimate(problem.model, region) if region and region.backoff else None
        """The model's curvature, if the linearisation error is backed off for."""
        self.backoff_gap = 0.0
        """The most by which a back-off of the control loop was found to exceed Lemma 1."""
        self.constants = self._constants()

    def _constants(self) -> dict[str, Any]:
        problem, stage, extra = self.problem, self.stage, self.size - self.problem.model.nx
        gain_Q, gain_R, gain_Qf = problem.feedback.weights(problem.cost)
        scales, angles = self._scales, np.pad(problem.model.angles, (0, extra))
        return {
            **{name: getattr(stage, name) for name in ("Q", "S", "R", "Qf")},
            "term_count": stage.ny if problem.cost.outputs else 0,
            "uses_riccati": problem.feedback.mode == "riccati",
            "gain_Q": stage.padded(gain_Q),
            "gain_R": gain_R,
            "gain_Qf": stage.padded(gain_Qf),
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
