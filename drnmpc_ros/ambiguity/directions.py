"""The directions in which errors meet the constraints, and the loop that carries them there."""

from typing import NamedTuple

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.problem.stage import Stage

_RICCATI_STEPS = 100


class Directions(NamedTuple):
    """Gradients of one constraint, a row for each: C on the planned state, and D on the input."""

    C: Array
    D: Array


class StationaryLoop(NamedTuple):
    """The plant at its set point, z⁺ = A z + B v on the planned state, and the gain there."""

    A: Array
    B: Array
    K: Array


def constraint_directions(stage: Stage) -> list[Directions]:
    """For each constraint of the stage."""
    return [Directions(C[None], D[None]) for C, D in zip(stage.C, stage.D, strict=True)]


def stationary_loop(problem: Problem, stage: Stage) -> StationaryLoop:
    """With the first gain of a plan that rests there, which exists even where no LQR does."""
    model, feedback, extra = problem.model, problem.feedback, stage.size - problem.model.nx
    _, A, B = model.linearise(problem.reference.state, problem.reference.input)
    A, B, K, P = np.nan_to_num(A), np.nan_to_num(B), feedback.gain, feedback.Qf
    for _ in range(min(problem.horizon, _RICCATI_STEPS) * (feedback.mode == "riccati")):
        K = -np.linalg.pinv(feedback.R + B.T @ P @ B, hermitian=True, rcond=1e-30) @ B.T @ P @ A
        P = feedback.Q + K.T @ feedback.R @ K + (A + B @ K).T @ P @ (A + B @ K)
        if not np.abs(P).max() < 1e100:
            break
    B = np.vstack([B, np.eye(extra, model.nu)])
    return StationaryLoop(stage.padded(A), B, np.pad(K, ((0, 0), (0, extra))))


def relative_degree(problem: Problem, directions: Directions) -> int:
    """The integrations between a constraint and an input: 1 for a driven velocity."""
    model = problem.model
    by_state, by_input = (
        np.array(model.right_side.jac_sparsity(0, k).get_triplet()) for k in (0, 1)
    )
    involved, degree = np.flatnonzero(directions.C[:, : model.nx].any(axis=0)), 1
    if directions.D.any():
        return degree
    while degree < model.nx and not np.isin(by_input[0], involved).any():
        involved = np.union1d(involved, by_state[1][np.isin(by_state[0], involved)])
        degree += 1
    return degree


def value_at_rest(problem: Problem, a: Array) -> float | None:
    """aᵀx, if it is the same at every steady state near the set point, as a velocity is."""
    model, x, u = problem.model, problem.reference.state, problem.reference.input
    reached, A, B = model.linearise(x, u)
    balance = np.hstack([A - np.eye(model.nx), B])
    if not np.isfinite(balance).all():
        return None
    # Then, and only then, a is a combination of the equations of a steady state.
    units = np.maximum(np.abs(balance).max(axis=0), 1e-300)
    units[~balance.any(axis=0)] = 1.0
    wanted = np.pad(a, (0, model.nu)) / units
    weights = np.linalg.lstsq((balance / units).T, wanted, rcond=1e-6)[0]
    if np.abs(weights @ balance / units - wanted).max() > 1e-3 * np.abs(wanted).max():
        return None
    return float(a @ x - weights @ (reached + problem.ambiguity.offset - x))
