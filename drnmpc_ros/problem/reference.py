"""The `reference` section: a set point, or a trajectory that ends in one."""

from dataclasses import dataclass

import numpy as np

from drnmpc_ros.arrays import Array, frozen
from drnmpc_ros.files.limits import MAX_SAMPLES
from drnmpc_ros.problem.constraints import Constraints
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.section import Section

_NEWTON_STEPS = 30


@dataclass(frozen=True, eq=False)
class Reference:
    """One row for each period from the start of the run. The last row is held."""

    states: Array
    inputs: Array
    dt: float
    inputs_given: bool
    """False where the inputs were computed from the states."""

    @property
    def state(self) -> Array:
        """The final set point."""
        return self.states[-1]

    @property
    def input(self) -> Array:
        return self.inputs[-1]

    def row_at(self, time: float) -> int:
        return min(max(round(time / self.dt), 0), len(self.states) - 1)

    def at(self, time: float) -> tuple[Array, Array]:
        """The state and the input wanted `time` seconds into the run."""
        return self.states[self.row_at(time)], self.inputs[self.row_at(time)]

    def window(self, first: int, count: int) -> tuple[Array, Array]:
        """`count` rows of states and of inputs."""
        rows = np.minimum(np.arange(first, first + count), len(self.states) - 1)
        return self.states[rows], self.inputs[rows]

    def is_stated_as(self, other: "Reference") -> bool:
        """Whether both ask for the same, whatever inputs were computed for them."""
        if self.inputs_given != other.inputs_given or not np.array_equal(self.states, other.states):
            return False
        return not self.inputs_given or np.array_equal(self.inputs, other.inputs)


def read_reference(
    section: Section, model: Model, constraints: Constraints, offset: Array
) -> Reference:
    states = np.zeros((1, model.nx))
    if "state" in section:
        states = section.table("state", model.state_names, MAX_SAMPLES)
    if "input" in section:
        inputs = section.table("input", model.input_names, MAX_SAMPLES)
        if 1 not in (len(states), len(inputs)) and len(inputs) != len(states):
            section.fail("input", f"must be one row, or {len(states)} as reference.state")
        count = max(len(states), len(inputs))
        states = np.broadcast_to(states, (count, model.nx))
        inputs = np.broadcast_to(inputs, (count, model.nu))
    else:
        inputs = following_inputs(model, states, offset, _middle_input(constraints))
        if not np.isfinite(inputs).all():
            section.fail("state", "the model is not finite there, so no input can hold it")
    return Reference(frozen(states), frozen(inputs), model.dt, "input" in section)


def following_inputs(model: Model, states: Array, offset: Array, guess: Array) -> Array:
    """For each row, the input that leads nearest to the next row; for the last, that holds it.

    Gauss-Newton from `guess`. The result is NaN where the model is not finite.
    """
    targets = np.vstack([states[1:], states[-1:]])
    inputs = np.tile(guess, (len(states), 1))
    for _ in range(_NEWTON_STEPS):
        reached, _, jacobians = model.linearisation(states.T, inputs.T)
        miss = model.difference(targets, reached.full().T + offset)
        B = jacobians.full().reshape(model.nx, -1, model.nu).swapaxes(0, 1)
        if not (np.isfinite(miss).all() and np.isfinite(B).all()):
            return np.full_like(inputs, np.nan)
        change = (np.linalg.pinv(B) @ miss[:, :, None])[:, :, 0]
        inputs += change
        if np.abs(change).max() <= 1e-11 * (1 + np.abs(inputs).max()):
            break
    return inputs


def _middle_input(constraints: Constraints) -> Array:
    lower, upper = constraints.input_lower, constraints.input_upper
    middle = np.array(constraints.resting_input)
    bounded = np.isfinite(lower) & np.isfinite(upper)
    middle[bounded] = (lower[bounded] + upper[bounded]) / 2
    return middle
