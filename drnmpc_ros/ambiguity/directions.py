"""The directions in which errors meet the constraints, and the loop that carries them there."""

from typing import NamedTuple

import numpy as np

from drnmpc_ros.ambiguity.output_probes import OutputProbes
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


def constraint_directions(
    problem: Problem, stage: Stage, probes: OutputProbes | None = None
) -> list[Directions]:
    """For each constraint of the stage: its gradient, or those that it may have along a plan."""
    found, nx = [], problem.model.nx
    for C, D, E in zip(stage.C, stage.D, stage.E, strict=True):
        if not E.any():
            found.append(Directions(C[None], D[None]))
            continue
        probes = probes or OutputProbes(problem)
        rows = E.sum() * probes.directions(int(np.flatnonzero(E)[0])) + 0.0
        found.append(Directions(np.pad(rows[:, :nx], ((0, 0), (0, stage.size - nx))), rows[:, nx:]))
    return found


def stationary_loop(problem: Problem, stage: Stage) -> StationaryLoop:
    """With the first gain of a plan that rests there, which exists even where no LQR does."""
    model, feedback, extra = problem.model, problem.feedback, stage.size - problem.model.nx
    Q, R, Qf = feedback.weights(problem.cost)
    _, A, B = model.linearise(*problem.operating_point)
    A, B, K, P = np.nan_to_num(A), np.nan_to_num(B), feedback.gain, Qf
    for _ in range(min(problem.horizon, _RICCATI_STEPS) * (feedback.mode == "riccati")):
        K = -np.linalg.pinv(R + B.T @ P @ B, hermitian=True, rcond=1e-30) @ B.T @ P @ A
        P = Q + K.T @ R @ K + (A + B @ K).T @ P @ (A + B @ K)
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
    if directions.D.any() or not len(involved):
        return degree
    while degree < model.nx and not np.isin(by_input[0], involved).any():
        involved = np.union1d(involved, by_state[1][np.isin(by_state[0], involved)])
        degree += 1
    return degree


def value_at_rest(problem: Problem, a: Array) -> float | None:
    """aᵀx, if it is the same at every steady state near the set point, as a velocity is."""
    model, x, u = problem.model, *problem.operating_point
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
