"""One step of the optimal control problem: the description that every back end reads."""

from typing import Any

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.problem import Problem


class Stage:
    """The cost and the constraints of a step, on the planned state z and the input v.

    z is the plant's state, followed by the previous input where rate limits need it.
    Constraint r is C[r] z + D[r] v ≤ bounds[r], in the order of `Constraints.groups`.
    """

    def __init__(self, problem: Problem) -> None:
        model, cost, constraints = problem.model, problem.cost, problem.constraints
        self._problem, nx, nu = problem, model.nx, model.nu
        self.size = size = planned_states(problem)
        self.Q, self.Qf, self.R = self.padded(cost.Q), self.padded(cost.Qf), cost.R
        self.S = np.zeros((nu, size))
        """The cost is [e; d]ᵀ [Q Sᵀ; S R] [e; d], for the errors e of z and d of v."""

        groups, place = constraints.groups, constraints.places
        self.bounds = np.concatenate([group.f for group in groups.values()])
        self.levels = np.concatenate([group.levels for group in groups.values()])
        self.C, self.D = np.zeros((len(self.bounds), size)), np.zeros((len(self.bounds), nu))
        self.C[place["state"], :nx] = constraints.state.F
        self.D[place["input"]] = constraints.input.F
        if len(constraints.input_change):
            self.D[place["input_change"]] = constraints.input_change.F
            self.C[place["input_change"], nx:] = -constraints.input_change.F

    def padded(self, weight: Array) -> Array:
        """A weight on the plant's state, nx × nx, as one on the planned state."""
        return np.pad(weight, (0, self.size - len(weight)))

    def constraint_ranges(self) -> tuple[Array, Array]:
        """For each step 0..N, the first constraint that applies, and the one after the last."""
        count, on_inputs = len(self.bounds), self._problem.constraints.places["input"].start
        first, end = np.zeros(self._problem.horizon + 1), np.full(self._problem.horizon + 1, count)
        first[0] = end[-1] = on_inputs
        return first, end

    def cost(self, errors: Any, efforts: Any, is_last: bool = False) -> Any:
        """The cost of each column of z − z_ref and v − v_ref, as one row; in NumPy or CasADi."""
        over_z, over_v = np.ones((1, self.size)), np.ones((1, len(self.R)))
        if is_last:
            return over_z @ (errors * (self.Qf @ errors))
        by_input = efforts * (self.R @ efforts + 2 * self.S @ errors)
        return over_z @ (errors * (self.Q @ errors)) + over_v @ by_input


def planned_states(problem: Problem) -> int:
    """nx, plus the previous input where rate limits need it."""
    return problem.model.nx + (problem.model.nu if len(problem.constraints.input_change) else 0)
