"""The paper's case study: one plan for each gain mode, applied throughout without replanning."""

from dataclasses import dataclass

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.loading import load_problem
from drnmpc_ros.problem.shipped import config_directory
from drnmpc_ros.simulation.disturbances import DisturbanceSource
from drnmpc_ros.solver.solution import Solution, solve

FEEDBACK = {
    "Riccati gains": {"mode": "riccati"},
    "fixed gain": {"mode": "fixed", "gain": [[-7.97, -7.16]]},
    "zero gain": {"mode": "zero"},
}


@dataclass(frozen=True, eq=False)
class Case:
    """A plan, and what the disturbed plant made of it."""

    plan: Solution
    states: Array
    """Realisations × N+1 × nx."""

    @property
    def errors(self) -> Array:
        return self.states - self.plan.z

    @property
    def final_position_rms(self) -> float:
        return float(np.sqrt(np.mean(self.errors[:, -1, 0] ** 2)))


def case_study(realisations: int = 30, seed: int = 0) -> dict[str, Case]:
    """Apply u = K_k x + c_k in each mode, on the same disturbances."""
    problem = load_problem(config_directory() / "mass_spring.yaml")
    source = DisturbanceSource(problem, seed)
    disturbances = [[source.draw() for _ in range(realisations)] for _ in range(problem.horizon)]
    cases = {}
    for name, feedback in FEEDBACK.items():
        plan = solve(problem.changed({"feedback": feedback}))
        states = [np.tile(problem.initial_state, (realisations, 1))]
        for K, c, w in zip(plan.K, plan.c, disturbances, strict=True):
            states.append(problem.model.step(states[-1], states[-1] @ K.T + c) + w)
        cases[name] = Case(plan, np.stack(states, axis=1))
    return cases
