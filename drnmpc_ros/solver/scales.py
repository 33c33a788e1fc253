"""Typical sizes of the states, the inputs and the cost, in whatever units the user chose."""

import math
from typing import NamedTuple

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.feedback import driven_sizes
from drnmpc_ros.problem.problem import Problem


class Scales(NamedTuple):
    """The least sizes that tolerances and penalties refer to. A larger plan raises them."""

    state: Array
    input: Array
    cost: float


def least_scales(problem: Problem) -> Scales:
    model, cost, constraints = problem.model, problem.cost, problem.constraints
    x, u, target = problem.initial_state, constraints.resting_input, problem.operating_point[0]
    widths = problem.ambiguity.support.upper - problem.ambiguity.support.lower
    ranges = constraints.input_upper - constraints.input_lower
    moves = np.max([np.abs(model.difference(x, target)), widths, 1e-3 * np.abs(target)], axis=0)
    Q, R = cost.local_weights(model, x, u)
    reached, A, B = model.linearise(x, u)
    weights = np.maximum(np.diag(Q), np.diag(cost.Qf) / problem.horizon)
    usual_inputs = np.where(np.isfinite(ranges) & (ranges > 0), ranges, 1.0)
    drift = np.abs(reached - x) + driven_sizes(A, B * usual_inputs) + widths
    cost_scale = float(weights @ moves**2 + _size_of_output_cost(problem, drift, usual_inputs))
    cost_scale = cost_scale or float(weights.sum() or np.trace(R)) or 1.0
    with np.errstate(divide="ignore"):
        inputs = np.sqrt(cost_scale / np.diag(R + B.T @ Q @ B))
    inputs = np.minimum(inputs, np.where(ranges > 0, ranges, math.inf))
    inputs = np.where(np.isfinite(inputs), inputs, usual_inputs)
    # A state that starts at rest still counts from the size at which it would cost as much.
    # Without a weight, it counts from what the disturbances or the inputs do to it.
    driven = driven_sizes(A, B * inputs)
    as_costly = np.where(widths > 0, 1e3 * widths, np.where(driven > 0, driven, 1.0))
    as_costly[weights > 0] = np.sqrt(cost_scale / weights[weights > 0])
    return Scales(np.maximum(moves, np.minimum(as_costly, 1.0)), inputs, cost_scale)


def _size_of_output_cost(problem: Problem, states: Array, inputs: Array) -> float:
    """At the start; a linear term counts by how much it varies over such states and inputs."""
    terms = problem.cost.outputs
    if not terms:
        return 0.0
    point = problem.initial_state, problem.constraints.resting_input
    y, C, D = (np.nan_to_num(each) for each in problem.model.linearise_outputs(*point))
    misses = np.abs(y - terms.references).max(axis=0)
    return float(
        terms.weight @ misses**2 + np.abs(terms.linear) @ (abs(C) @ states + abs(D) @ inputs)
    )
