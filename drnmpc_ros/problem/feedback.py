"""The `feedback` section: the gains with which a plan expects errors to be corrected."""

from dataclasses import dataclass

import numpy as np

from drnmpc_ros.arrays import Array, frozen
from drnmpc_ros.problem.constraints import Constraints
from drnmpc_ros.problem.cost import Cost, is_definite, lqr_at, read_weight
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.reference import Reference
from drnmpc_ros.problem.section import Section

# What a state or an input without a weight gets, relative to the others, each at its own size.
_FILLING = 0.1


@dataclass(frozen=True, eq=False)
class Feedback:
    """How the plan expects errors to be corrected."""

    mode: str
    """`riccati`, `fixed` or `zero`."""
    gain: Array
    """nu × nx, for u = K x + c. Unused with `riccati`."""
    Q: Array | None = None
    R: Array | None = None
    Qf: Array | None = None
    """The weights of the Riccati recursion that gives the gains; None for the cost's own."""

    def weights(self, cost: Cost) -> tuple[Array, Array, Array]:
        """Q, R and Qf of that recursion."""
        if self.Q is None or self.R is None or self.Qf is None:
            return cost.Q, cost.R, cost.Qf
        return self.Q, self.R, self.Qf


def read_feedback(
    section: Section,
    model: Model,
    reference: Reference,
    cost: Cost,
    point: tuple[Array, Array] | None = None,
    constraints: Constraints | None = None,
) -> Feedback:
    """`point` is the (x, u) at which gains are judged; by default the set point."""
    mode = section.choice("mode", ("riccati", "fixed", "zero"), "riccati")
    x, u = point or (reference.state, reference.input)
    zero = frozen(np.zeros((model.nu, model.nx)))
    if mode != "fixed":
        section.refuse(["gain"], "a gain needs `mode: fixed`")
    if mode == "zero" or "gain" in section:
        section.refuse(["Q", "R"], "has no use with a gain that is given, or zero")
        if mode == "zero":
            return Feedback(mode, zero)
        gain = section.matrix("gain", model.state_names, model.nu)
        if len(gain) != model.nu:
            section.fail("gain", f"must have one row for each of {', '.join(model.input_names)}")
        return Feedback(mode, gain)
    feedback = Feedback(mode, zero)
    is_stated = "Q" in section or "R" in section
    if cost.outputs or cost.input_change is not None or is_stated or _is_led_by(constraints, cost):
        feedback = Feedback(mode, zero, *_weights(section, model, cost, x, u, constraints))
    if mode == "riccati":
        return feedback
    solution = lqr_at(model, x, u, *feedback.weights(cost)[:2])
    if solution is None:
        section.fail("mode", "no LQR stabilises the model at the reference: give feedback.gain")
    return Feedback(mode, solution[1], feedback.Q, feedback.R, feedback.Qf)


def _is_led_by(constraints: Constraints | None, cost: Cost) -> bool:
    """Whether a terminal constraint or an output's bound, and not Q, says where to go."""
    return bool(
        constraints and len(constraints.terminal) + len(constraints.outputs) and not cost.Q.any()
    )


def _weights(
    section: Section, model: Model, cost: Cost, x: Array, u: Array, constraints: Constraints | None
) -> tuple[Array, Array, Array]:
    """Those that are stated, or else the cost's own at (x, u), filled up until they stabilise."""
    Q, R = cost.local_weights(model, x, u)
    if "Q" in section:
        Q = read_weight(section, "Q", model.state_names, definite=False)
    if "R" in section:
        R = read_weight(section, "R", model.input_names, definite=True)
    _, A, B = (np.nan_to_num(each) for each in model.linearise(x, u))
    input_sizes = np.maximum(np.abs(u), 1.0)
    if constraints is not None:
        ranges = constraints.input_upper - constraints.input_lower
        input_sizes = np.where(np.isfinite(ranges) & (ranges > 0), ranges, input_sizes)
    state_sizes = driven_sizes(A, B * input_sizes)
    state_sizes = np.where(state_sizes > 0, state_sizes, np.maximum(np.abs(x), 1.0))
    filling = _FILLING * (max(np.diag(Q) @ state_sizes**2, np.diag(R) @ input_sizes**2) or 1.0)
    if not is_definite(R):
        R = R + np.diag(filling / input_sizes**2)
    solution = lqr_at(model, x, u, Q, R)
    if "Q" not in section and not _stabilises(A, B, solution):
        Q = Q + np.diag(filling / state_sizes**2)
        solution = lqr_at(model, x, u, Q, R)
    # The cost-to-go keeps the gains stabilising up to the end of the horizon.
    Qf = solution[0] if solution and _stabilises(A, B, solution) else Q + cost.Qf
    return frozen(Q), frozen(R), frozen(Qf)


def driven_sizes(A: Array, B: Array) -> Array:
    """How far each state moves in the few steps that it takes the inputs B to reach them all."""
    moved = B
    with np.errstate(all="ignore"):
        for _ in range(min(len(A), 6)):
            moved = A @ moved + B
    return np.nan_to_num(np.abs(moved).sum(axis=1))


def _stabilises(A: Array, B: Array, solution: tuple[Array, Array] | None) -> bool:
    return solution is not None and np.abs(np.linalg.eigvals(A + B @ solution[1])).max() < 1 - 1e-6
