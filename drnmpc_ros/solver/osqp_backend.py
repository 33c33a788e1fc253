"""The Gauss-Newton QP through OSQP: slower than ours, and independent of it."""

import math
from typing import Any

import numpy as np
import osqp
from scipy import sparse

from drnmpc_ros.arrays import Array
from drnmpc_ros.solver.kernels.active_set import ACTIVE, EXCEEDED, INACTIVE
from drnmpc_ros.solver.workspace import Workspace

_SETTINGS = {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 50_000, "polishing": False}


def solve_by_osqp(workspace: Workspace, seconds: float) -> bool:
    """Write the step and its multipliers where our own QP would. False if it failed."""
    stages, header, limits, N = (
        workspace.stages,
        workspace.header,
        workspace.limits,
        workspace.horizon,
    )
    nx, cost_scale = len(header["z_scale"]), header["cost_scale"] / N
    # The variables are (dz, dv) at each step 0..N, scaled.
    scale = np.concatenate([header["z_scale"], header["v_scale"]])
    scales = sparse.diags(np.tile(scale, N + 1))
    weights = [header["Q"], header["R"]] * N + [header["Qf"], header["R"]]
    hessian = scales @ sparse.block_diag(weights) @ scales / cost_scale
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
    prices = limits["penalty"][numbers] * row_scale / cost_scale
    result = _solve_softly(hessian, gradient, matrix, to_unit @ defects, room, prices, seconds)
    if result is None:
        return False

    step = scales @ result.x[: len(gradient)]
    stages["dz"], stages["dv"] = np.split(step.reshape(N + 1, -1), [nx], axis=1)
    stages["dz"][0] = stages["dv"][N] = 0.0
    stages["costate"][:-1] = -cost_scale * (to_unit @ result.y[: len(defects)]).reshape(-1, nx)[1:]
    multipliers = np.clip(result.y[len(defects) :][: len(room)], 0, prices)
    excess = rows @ step / row_scale - room
    modes = np.select([excess > 1e-7, excess > -1e-8], [EXCEEDED, ACTIVE], INACTIVE)
    workspace.rows["mode"][steps, numbers] = modes
    workspace.rows["change"][steps, numbers] = rows @ step
    workspace.rows["multiplier"][steps, numbers] = multipliers * cost_scale / row_scale
    return True


def _dynamics(workspace: Workspace) -> tuple[sparse.spmatrix, Array]:
    """dz_0 = 0 and dz_{i+1} − A dz_i − B dv_i = defect_i."""
    stages = workspace.stages[:-1]
    nx, nu = stages["B"].shape[1:]
    own = sparse.kron(sparse.identity(len(stages) + 1), np.eye(nx, nx + nu))
    previous = sparse.block_diag(list(np.concatenate([stages["A"], stages["B"]], axis=2)))
    previous = sparse.bmat([[None, sparse.csr_matrix((nx, nx + nu))], [previous, None]])
    return own - previous, np.concatenate([np.zeros(nx), stages["defect"].ravel()])


def _solve_softly(
    hessian: Any,
    gradient: Array,
    matrix: Any,
    equal: Array,
    room: Array,
    prices: Array,
    time: float,
) -> Any:
    """Try hard rows first: ADMM converges slowly beside the high prices of slack."""
    count = len(room)
    lower, upper = np.concatenate([equal, np.full(count, -np.inf)]), np.concatenate([equal, room])
    hard = _solve(hessian, gradient, matrix, lower, upper, time)
    if not count or (hard is not None and (hard.y[len(equal) :] <= prices).all()):
        return hard
    # Slack in these units has a price near 1, like the rest of the cost.
    units = sparse.diags(prices**-0.5)
    exceeds = sparse.vstack([sparse.csr_matrix((len(equal), count)), -units])
    return _solve(
        sparse.block_diag([hessian, sparse.csr_matrix((count, count))]),
        np.concatenate([gradient, units @ prices]),
        sparse.bmat([[matrix, exceeds], [None, sparse.identity(count)]]),
        np.concatenate([lower, np.zeros(count)]),
        np.concatenate([upper, np.full(count, np.inf)]),
        time,
    )


def _solve(
    hessian: Any, gradient: Array, matrix: Any, lower: Array, upper: Array, time: float
) -> Any:
    solver = osqp.OSQP()
    limit = {"time_limit": max(time, 1e-6)} if time < math.inf else {}
    try:
        hessian, matrix = sparse.triu(hessian, format="csc"), sparse.csc_matrix(matrix)
        solver.setup(hessian, gradient, matrix, lower, upper, verbose=False, **_SETTINGS, **limit)
        result = solver.solve(raise_error=False)
    except osqp.OSQPException:
        return None
    return result if result.info.status == "solved" else None
