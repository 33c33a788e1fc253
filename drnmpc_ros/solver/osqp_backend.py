"""The QP through OSQP: slower than ours, and independent of it.

OSQP gets hard rows: it does not converge beside the high price of slack. A QP that needs slack
is left to our own solver.
"""

import math
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from drnmpc_ros.arrays import Array
from drnmpc_ros.solver.kernels.active_set import ACTIVE, INACTIVE
from drnmpc_ros.solver.workspace import Workspace

_SETTINGS = {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 20_000, "polishing": False}


def solve_by_osqp(workspace: Workspace, with_curvature: bool, seconds: float) -> bool:
    """Write the step and its multipliers where our own QP would. False if it failed."""
    stages, header, limits = workspace.stages, workspace.header, workspace.limits
    N = workspace.horizon
    nx, cost_scale = len(header["z_scale"]), header["cost_scale"] / N
    # The variables are (dz, dv) at each step 0..N, scaled.
    scale = np.concatenate([header["z_scale"], header["v_scale"]])
    scales = sparse.diags(np.tile(scale, N + 1))
    weights = [header["Q"], header["R"]] * N + [header["Qf"], header["R"]]
    hessian = scales @ sparse.block_diag(weights) @ scales / cost_scale
    if with_curvature:
        hessian += _convex_curvature(stages, scale) / cost_scale
    gradient = scales @ np.hstack([stages["q"], stages["r"]]).ravel() / cost_scale

    dynamics, defects = _dynamics(workspace)
    to_unit = sparse.diags(np.tile(1 / header["z_scale"], N + 1))
    index = np.arange(len(limits))
    steps, numbers = np.nonzero(
        (index >= stages["first_row"][:, None]) & (index < stages["end_row"][:, None])
    )
    rows = sparse.kron(sparse.identity(N + 1), np.hstack([limits["C"], limits["D"]]), "csr")
    rows, row_scale = rows[steps * len(limits) + numbers], limits["scale"][numbers]
    matrix = sparse.vstack([to_unit @ dynamics, sparse.diags(1 / row_scale) @ rows]) @ scales
    room = np.minimum(-workspace.rows["excess"][steps, numbers] / row_scale, 1e20)
    equal = to_unit @ defects
    lower, upper = np.append(equal, np.full(len(room), -np.inf)), np.append(equal, room)
    result = _solve(hessian, gradient, matrix, lower, upper, seconds)
    if result is None:
        return False
    step, duals = scales @ result[0], cost_scale * result[1]
    multipliers = np.maximum(duals[len(equal) :], 0) / row_scale
    if (multipliers > limits["penalty"][numbers]).any():
        return False

    stages["dz"], stages["dv"] = np.split(step.reshape(N + 1, -1), [nx], axis=1)
    stages["dz"][0] = stages["dv"][N] = 0.0
    stages["costate"][:-1] = -(to_unit @ duals[: len(equal)]).reshape(-1, nx)[1:]
    binding = rows @ step / row_scale - room > -1e-8
    workspace.rows["mode"][steps, numbers] = np.where(binding, ACTIVE, INACTIVE)
    workspace.rows["change"][steps, numbers] = rows @ step
    workspace.rows["multiplier"][steps, numbers] = multipliers
    return True


def _convex_curvature(stages: Any, scale: Array) -> sparse.spmatrix:
    """The positive part of the model's curvature, scaled: OSQP needs each block to be convex."""
    Hxx, Hux, Huu = stages["Hxx"], stages["Hux"], stages["Huu"]
    blocks = np.block([[Hxx, Hux.swapaxes(1, 2)], [Hux, Huu]]) * np.outer(scale, scale)
    values, vectors = np.linalg.eigh(np.nan_to_num(blocks, posinf=0.0, neginf=0.0))
    return sparse.block_diag(
        list(vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2))
    )


def _dynamics(workspace: Workspace) -> tuple[sparse.spmatrix, Array]:
    """dz_0 = 0 and dz_{i+1} − A dz_i − B dv_i = defect_i."""
    stages = workspace.stages[:-1]
    nx, nu = stages["B"].shape[1:]
    own = sparse.kron(sparse.identity(len(stages) + 1), np.eye(nx, nx + nu))
    previous = sparse.block_diag(list(np.concatenate([stages["A"], stages["B"]], axis=2)))
    previous = sparse.bmat([[None, sparse.csr_matrix((nx, nx + nu))], [previous, None]])
    return own - previous, np.concatenate([np.zeros(nx), stages["defect"].ravel()])


def _solve(
    hessian: Any, gradient: Array, matrix: Any, lower: Array, upper: Array, seconds: float
) -> tuple[Array, Array] | None:
    """Return the minimiser and the multipliers."""
    # OSQP tunes itself by residuals relative to the solution, which fails as steps near zero.
    origin = np.ones(len(gradient))
    gradient, lower, upper = (
        gradient - hessian @ origin,
        lower + matrix @ origin,
        upper + matrix @ origin,
    )
    hessian, matrix = sparse.triu(hessian, format="csc"), sparse.csc_matrix(matrix)
    limit = {"time_limit": max(seconds, 1e-6)} if seconds < math.inf else {}
    solver = osqp.OSQP()
    try:
        solver.setup(hessian, gradient, matrix, lower, upper, verbose=False, **_SETTINGS, **limit)
        result = solver.solve(raise_error=False)
    except osqp.OSQPException:
        return None
    return (result.x - origin, result.y) if result.info.status == "solved" else None
