"""One step of the optimal control problem: the description that every back end reads."""

from typing import Any

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.problem import Problem


class Stage:
    """The cost and the constraints of a step, on the planned state z, the input v and outputs y.

    z is the plant's state, followed by the previous input where rate limits or the cost need it.
    The dynamics and y are the model's. Constraint r is C[r] z + D[r] v + E[r] y ≤ bounds[r], in the
    order of `Constraints.groups`. y is empty unless the problem uses an output.
    """

    def __init__(self, problem: Problem) -> None:
        model, cost, constraints = problem.model, problem.cost, problem.constraints
        self._problem, nx, nu = problem, model.nx, model.nu
        self.size = size = planned_states(problem)
        self.ny = ny = len(model.output_names) if cost.outputs or len(constraints.outputs) else 0
        self.Q, self.Qf, self.R = self.padded(cost.Q), self.padded(cost.Qf), cost.R
        self.S = np.zeros((nu, size))
        """The cost is [e; d]ᵀ [Q Sᵀ; S R] [e; d], for the errors e of z and d of v.

        The previous input has the reference of v, so the change of the input is that of its error.
        """
        if cost.input_change is not None:
            self.R, self.Q[nx:, nx:] = cost.R + cost.input_change, cost.input_change
            self.S[:, nx:] = -cost.input_change
        self.weight, self.linear = np.zeros((2, 2, ny))
        """The outputs add weight · (y − y_ref)² + linear · y: row 0 before step N, row 1 at it."""
        if cost.outputs:
            counts = np.array([np.ones(ny), ~model.output_uses_input])
            self.weight, self.linear = counts * cost.outputs.weight, counts * cost.outputs.linear

        groups, place = constraints.groups, constraints.places
        self.bounds = np.concatenate([group.f for group in groups.values()])
        self.levels = np.concatenate([group.levels for group in groups.values()])
        self.C, self.D, self.E = (np.zeros((len(self.bounds), width)) for width in (size, nu, ny))
        self.C[place["terminal"], :nx] = constraints.terminal.F
        self.C[place["state"], :nx] = constraints.state.F
        self.E[place["outputs"]] = constraints.outputs.F[:, :ny]
        self.D[place["input"]] = constraints.input.F
        if len(constraints.input_change):
            self.D[place["input_change"]] = constraints.input_change.F
            self.C[place["input_change"], nx:] = -constraints.input_change.F

    def padded(self, weight: Array) -> Array:
        """A matrix on the plant's state, nx × nx, as one on the planned state."""
        return np.pad(weight, (0, self.size - len(weight)))

    def constraint_ranges(self) -> tuple[Array, Array]:
        """For each step 0..N, the first constraint that applies, and the one after the last."""
        places, steps = self._problem.constraints.places, self._problem.horizon + 1
        first, end = np.full(steps, places["state"].start), np.full(steps, len(self.bounds))
        on_inputs = self.E[:, self._problem.model.output_uses_input[: self.ny]].any(axis=1).sum()
        first[0] = end[-1] = places["input"].start - on_inputs
        first[-1] = 0
        return first, end

    def cost(self, errors: Any, efforts: Any, y: Any, y_ref: Any, is_last: bool = False) -> Any:
        """The cost of each column of z − z_ref, v − v_ref and y, as a row; in NumPy or CasADi."""
        over_z, over_v = np.ones((1, self.size)), np.ones((1, len(self.R)))
        total = over_z @ (errors * ((self.Qf if is_last else self.Q) @ errors))
        if not is_last:
            total = total + over_v @ (efforts * (self.R @ efforts + 2 * self.S @ errors))
        weight, linear = self.weight[int(is_last)], self.linear[int(is_last)]
        if used := np.flatnonzero(np.abs(weight) + np.abs(linear)).tolist():
            misses = y[used, :] - y_ref[used, :]
            total = total + weight[None, used] @ (misses * misses) + linear[None, used] @ y[used, :]
        return total

    def run_cost(self, states: Array, inputs: Array, parameters: Array | None = None) -> float:
        """The cost of T steps of a run from its start, without a terminal one.

        `states` has T rows or more, `inputs` T, and `parameters` one row of p or T.
        """
        problem, model, count = self._problem, self._problem.model, len(inputs)
        wanted_states, wanted_inputs = problem.reference.window(0, count)
        previous = np.vstack([problem.initial_input, inputs[:-1]]) - wanted_inputs
        errors = np.hstack([model.difference(states[:count], wanted_states), previous])
        y = y_ref = np.zeros((count, 0))
        if problem.cost.outputs:
            y, rows = (
                model.outputs(states[:count], inputs, parameters),
                problem.cost.outputs.references,
            )
            y_ref = rows[np.minimum(np.arange(count), len(rows) - 1)]
        efforts = inputs - wanted_inputs
        return float(self.cost(errors[:, : self.size].T, efforts.T, y.T, y_ref.T).sum())


def planned_states(problem: Problem) -> int:
    """nx, plus the previous input where rate limits or the cost need it."""
    remembers = len(problem.constraints.input_change) or problem.cost.input_change is not None
    return problem.model.nx + (problem.model.nu if remembers else 0)
