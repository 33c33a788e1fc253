"""The back-offs of the first step, which are the ones that the closed loop relies on."""

import numpy as np

from drnmpc_ros.ambiguity.worst_case import WorstCase
from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.problem import Problem


def first_step_backoffs(problem: Problem, radius: float, only_chance: bool = False) -> Array:
    """Each state constraint's exact worst case of F w, less what the nominal model holds.

    With `only_chance`, it is NaN for the constraints on the expectation.
    """
    state, ambiguity = problem.constraints.state, problem.ambiguity
    worst = {level: WorstCase(ambiguity, radius, level) for level in set(state.levels)}
    values = [
        np.nan if only_chance and level == 1 else worst[level].along(a)
        for a, level in zip(state.F, state.levels, strict=True)
    ]
    return np.array(values) - state.F @ ambiguity.offset
