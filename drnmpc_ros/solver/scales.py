"""Typical sizes of the states, the inputs and the cost, in whatever units the user chose."""

import math
from typing import NamedTuple

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.problem import Problem


class Scales(NamedTuple):
    """The least sizes that tolerances and penalties refer to. A larger plan raises them."""

    state: Array
    input: Array
    cost: float


def least_scales(problem: Problem) -> Scales:
    model, cost, reference = problem.model, problem.cost, problem.reference
    support, constraints = problem.ambiguity.support, problem.constraints
    widths = support.upper - support.lower
    moves = np.abs(model.difference(problem.initial_state, reference.state))
    moves = np.max([moves, widths, 1e-3 * np.abs(reference.state)], axis=0)
    weights = np.maximum(np.diag(cost.Q), np.diag(cost.Qf) / problem.horizon)
    cost_scale = float(weights @ moves**2 or weights.sum() or np.trace(cost.R))
    _, A, B = model.linearise(problem.initial_state, constraints.resting_input)
    inputs = np.sqrt(cost_scale / np.diag(cost.R + B.T @ cost.Q @ B))
    ranges = constraints.input_upper - constraints.input_lower
    inputs = np.minimum(inputs, np.where(ranges > 0, ranges, math.inf))
    # A state that starts at rest still counts from the size at which it would cost as much.
    # Without a weight, it counts from what the disturbances or the inputs do to it.
    driven = _driven(A, B * inputs)
    as_costly = np.where(widths > 0, 1e3 * widths, np.where(driven > 0, driven, 1.0))
    as_costly[weights > 0] = np.sqrt(cost_scale / weights[weights > 0])
    return Scales(np.maximum(moves, np.minimum(as_costly, 1.0)), inputs, cost_scale)


def _driven(A: Array, B: Array) -> Array:
    """How far each state moves in the few steps that it takes the inputs B to reach them all."""
    moved = B
    with np.errstate(all="ignore"):
        for _ in range(min(len(A), 6)):
            moved = A @ moved + B
    return np.nan_to_num(np.abs(moved).sum(axis=1))
