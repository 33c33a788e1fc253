"""The back-offs of the first step, which are the ones that the closed loop relies on."""

import numpy as np

from drnmpc_ros.ambiguity.worst_case import WorstCase
from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.problem import Problem


def first_step_backoffs(problem: Problem, radius: float) -> Array:
    """Each state row's exact worst case of F w, less what the nominal model already holds."""
    rows, ambiguity = problem.constraints.state, problem.ambiguity
    worst = {level: WorstCase(ambiguity, radius, level) for level in set(rows.levels)}
    values = [worst[level].along(a) for a, level in zip(rows.F, rows.levels, strict=True)]
    return np.array(values) - rows.F @ ambiguity.offset


def relative_degrees(problem: Problem) -> list[int]:
    """For each state row, the integrations between it and an input: 1 for a driven velocity."""
    function = problem.model.right_side
    by_state, by_input = (np.array(function.jac_sparsity(0, k).get_triplet()) for k in (0, 1))
    degrees = []
    for row in problem.constraints.state.F:
        involved, degree = np.flatnonzero(row), 1
        while degree < problem.model.nx and not np.isin(by_input[0], involved).any():
            involved = np.union1d(involved, by_state[1][np.isin(by_state[0], involved)])
            degree += 1
        degrees.append(degree)
    return degrees
