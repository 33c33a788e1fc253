"""The QP through OSQP: slower than ours, and independent of it.

OSQP gets hard constraints: it does not converge beside a high penalty weight. A QP that needs
slack is left to our own solver.
"""

import math
from typing import Any

import numpy as np
import osqp
from scipy import sparse
from scipy.linalg import block_diag

from drnmpc_ros.arrays import Array
from drnmpc_ros.solver.kernels.active_set import ACTIVE, INACTIVE
from drnmpc_ros.solver.workspace import Workspace

_SETTINGS = {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 20_000, "polishing": False}


def solve_by_osqp(workspace: Workspace, seconds: float) -> bool:
    """Write the step and its multipliers where our own QP would. False if it failed."""
    stages, header, constraints = workspace.stages, workspace.header, workspace.constraints
    N = workspace.horizon
    nx, cost_scale = len(header["z_scale"]), header["cost_scale"] / N
    # The variables are (dz, dv) at each step 0..N, scaled.
    scale = np.concatenate([header["z_scale"], header["v_scale"]])
    scales = sparse.diags(np.tile(scale, N + 1))
    blocks = _hessian_blocks(workspace, scale) / cost_scale
    hessian = sparse.block_diag(list(blocks + header["regularisation"] * np.eye(len(scale))))
    gradient = scales @ np.hstack([stages["q"], stages["r"]]).ravel() / cost_scale

    dynamics, defects = _dynamics(workspace)
    to_unit = sparse.diags(np.tile(1 / header["z_scale"], N + 1))
    steps, numbers = np.nonzero(workspace.applies())
    rows = sparse.block_diag(list(np.concatenate(workspace.gradients(), axis=2)), "csr")
    rows, row_scale = rows[steps * len(constraints) + numbers], constraints["scale"][numbers]
    matrix = sparse.vstack([to_unit @ dynamics, sparse.diags(1 / row_scale) @ rows]) @ scales
    margin = np.minimum(-workspace.rows["excess"][steps, numbers] / row_scale, 1e20)
    equal = to_unit @ defects
    lower, upper = np.append(equal, np.full(len(margin), -np.inf)), np.append(equal, margin)
    result = _solve(hessian, gradient, matrix, lower, upper, seconds)
    if result is None:
        return False
    step, duals = scales @ result[0], cost_scale * result[1]
    multipliers = np.maximum(duals[len(equal) :], 0) / row_scale
    if (multipliers > constraints["penalty"][numbers]).any():
        return False

    stages["dz"], stages["dv"] = np.split(step.reshape(N + 1, -1), [nx], axis=1)
    stages["dz"][0] = stages["dv"][N] = 0.0
    stages["costate"][:-1] = -(to_unit @ duals[: len(equal)]).reshape(-1, nx)[1:]
    active = rows @ step / row_scale - margin > -1e-8
    workspace.rows["mode"][steps, numbers] = np.where(active, ACTIVE, INACTIVE)
    workspace.rows["change"][steps, numbers] = rows @ step
    workspace.rows["multiplier"][steps, numbers] = multipliers
    return True


def _hessian_blocks(workspace: Workspace, scale: Array) -> Array:
    """For each step, scaled, and with only the positive part of the curvature, as OSQP needs."""
    stages, stage = workspace.stages, workspace.prepared.stage
    blocks = np.tile(np.block([[stage.Q, stage.S.T], [stage.S, stage.R]]), (len(stages), 1, 1))
    blocks[-1] = block_diag(
        stage.Qf, np.diag(workspace.header["cost_scale"] / scale[stage.size :] ** 2)
    )
    if stage.weight.any():
        gradients = np.nan_to_num(workspace.outputs[:, :, 1:])
        blocks += gradients.swapaxes(1, 2) * workspace.terms["weight"][:, None] @ gradients
    blocks *= np.outer(scale, scale)
    if not workspace.header["curvature"]:
        return blocks
    Hxx, Hux, Huu = stages["Hxx"], stages["Hux"], stages["Huu"]
    curvature = np.block([[Hxx, Hux.swapaxes(1, 2)], [Hux, Huu]]) * np.outer(scale, scale)
    values, vectors = np.linalg.eigh(np.nan_to_num(blocks + curvature, posinf=0.0, neginf=0.0))
    return vectors * np.maximum(values, 0)[:, None] @ vectors.swapaxes(1, 2)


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
