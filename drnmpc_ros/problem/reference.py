"""The `reference` section: a set point, or a trajectory that ends in one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drnmpc_ros.arrays import Array, frozen
from drnmpc_ros.files.limits import MAX_SAMPLES
from drnmpc_ros.problem.constraints import Constraints
from drnmpc_ros.problem.holding_input import InputSearch
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.section import Section, as_array


@dataclass(frozen=True, eq=False)
class Reference:
    """One row for each period from the start of the run. The last row is held."""

    states: Array
    inputs: Array
    dt: float
    inputs_given: bool
    """False where the inputs were computed from the states."""
    weighted: NDArray[np.bool_] | None = None
    """The states whose distance from the reference costs something; None stands for all."""
    warning: str = ""
    """Says so if the inputs were computed, and no allowed input holds the set point."""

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
    section: Section,
    model: Model,
    constraints: Constraints,
    offset: Array,
    weighted: NDArray[np.bool_] | None = None,
    default: Array | None = None,
) -> Reference:
    states = np.zeros((1, model.nx)) if default is None else default[None]
    if "state" in section:
        states = section.table("state", model.state_names, MAX_SAMPLES)
    if "input" not in section:
        guess = _middle_input(constraints)
        reference = computed_reference(model, states, offset, guess, constraints, weighted)
        if not np.isfinite(reference.inputs).all():
            section.fail("state", "the model is not finite there, so no input can hold it")
        return reference
    inputs = section.table("input", model.input_names, MAX_SAMPLES)
    if 1 not in (len(states), len(inputs)) and len(inputs) != len(states):
        section.fail("input", f"must be one row, or {len(states)} as reference.state")
    count = max(len(states), len(inputs))
    states = np.broadcast_to(states, (count, model.nx))
    inputs = np.broadcast_to(inputs, (count, model.nu))
    return Reference(frozen(states), frozen(inputs), model.dt, True, weighted)


def computed_reference(
    model: Model,
    states: Array,
    offset: Array,
    guess: Array,
    constraints: Constraints,
    weighted: NDArray[np.bool_] | None,
) -> Reference:
    """The rows of `states`, with allowed inputs that follow them; NaN where the model is."""
    drifting = None if weighted is None else ~weighted & model.equations.is_integral
    search = InputSearch(model, offset, constraints, drifting)
    inputs, warning = search.inputs(states, guess), ""
    if np.isfinite(inputs).all() and (weighted is None or weighted.any()):
        drift = search.drift(states[-1], inputs[-1])
        if drift.any():
            worst = np.abs(drift).argmax()
            warning = (
                f"reference.state: no allowed input holds the set point {_text(states[-1])}. Under "
                f"the best one, {_text(inputs[-1])}, {model.state_names[worst]} moves by "
                f"{drift[worst]:.3g} in one period, so the plant will settle elsewhere. Choose a "
                "steady state, widen constraints.input, or give reference.input"
            )
    return Reference(frozen(states), frozen(inputs), model.dt, False, weighted, warning)


def following_inputs(
    model: Model, states: Array, offset: Array, guess: Array, constraints: Constraints | None = None
) -> Array:
    """For each row, the input that leads nearest to the next row; for the last, that holds it.

    `states` is n × nx, `offset` is added to each next state, and the search starts from `guess`.
    The result is n × nu, within `constraints`, and NaN where the model is not finite.
    """
    return InputSearch(model, offset, constraints).inputs(states, guess)


def weighted_states(cost: Section, model: Model) -> NDArray[np.bool_]:
    """The states that `Q` or a numeric `Qf` weighs. Reading the cost itself needs the reference."""
    weighted = np.zeros(model.nx, dtype=bool)
    for key in ("Q", "Qf"):
        weight = as_array(cost.get(key, None))
        if weight is not None and weight.size in (model.nx, model.nx**2):
            weighted |= weight.reshape(-1, model.nx).any(axis=0)
    return weighted


def _text(numbers: Array) -> str:
    return "[" + ", ".join(f"{number:.4g}" for number in numbers) + "]"


def _middle_input(constraints: Constraints) -> Array:
    lower, upper = constraints.input_lower, constraints.input_upper
    middle = np.array(constraints.resting_input)
    bounded = np.isfinite(lower) & np.isfinite(upper)
    middle[bounded] = (lower[bounded] + upper[bounded]) / 2
    return middle
