"""A cold start that does not give up: where our iterations fail, IPOPT finds a better guess."""

import logging
import math
from time import perf_counter
from typing import Any

import casadi as ca
import numpy as np

from drnmpc_ros.solver.algorithm import Algorithm, Outcome
from drnmpc_ros.solver.workspace import Workspace

logger = logging.getLogger(__name__)
_ROUNDS = 3
# Loading IPOPT and stating the program cannot be interrupted.
_LEAST_SECONDS = 2.0


def solve_from_cold(
    algorithm: Algorithm, max_iterations: int, deadline: float = math.inf
) -> Outcome:
    """Solve without a guess. IPOPT is called only if there is time for it."""
    workspace = algorithm.workspace
    workspace.start_cold()
    outcome, iterations = algorithm.run(max_iterations, deadline), algorithm.iterations
    if outcome is Outcome.CONVERGED or deadline - perf_counter() < _LEAST_SECONDS:
        return outcome
    logger.info("the cold start failed (%s); asking IPOPT for a first plan", outcome.name.lower())
    workspace.start_cold()
    for _ in range(_ROUNDS):
        algorithm.run(0)  # Only the back-offs along the guess.
        if not improve_guess(workspace, deadline):
            break
        outcome = algorithm.run(max_iterations, deadline)
        iterations += algorithm.iterations
        if outcome not in (Outcome.OUT_OF_ITERATIONS, Outcome.STALLED):
            break
    algorithm.iterations = iterations
    return outcome


def improve_guess(workspace: Workspace, deadline: float) -> bool:
    """Replace the iterate by IPOPT's solution at the present back-offs. False if it found none."""
    header, stages, limits, N = (
        workspace.header,
        workspace.stages,
        workspace.limits,
        workspace.horizon,
    )
    guess_z, guess_v = workspace.iterate["z"].T, workspace.iterate["v"].T
    program = ca.Opti()
    z_unit, v_unit = ca.diag(header["z_scale"]), ca.diag(header["v_scale"])
    scaled_z, scaled_v = program.variable(*guess_z.shape), program.variable(*guess_v.shape)
    z, v = guess_z + z_unit @ scaled_z, guess_v + v_unit @ scaled_v
    reached = workspace.f_d.map(N)(z[:, :-1], v[:, :-1]) + np.tile(header["offset"], (N, 1)).T
    program.subject_to(ca.vec(ca.inv(z_unit) @ (reached - z[:, 1:])) == 0)
    program.subject_to(scaled_z[:, 0] == 0)

    # Each angle aims at the turn of its reference that is nearest to the guess.
    turns = np.rint((guess_z.T - stages["z_ref"]) * header["inverse_period"]) * header["period"]
    error, effort = z - (stages["z_ref"] + turns).T, v - stages["v_ref"].T
    cost = ca.dot(error[:, :-1], header["Q"] @ error[:, :-1]) + ca.dot(effort, header["R"] @ effort)
    cost = (cost + ca.bilin(header["Qf"], error[:, -1])) / (2 * header["cost_scale"])
    backoffs = np.nan_to_num(workspace.rows["backoff"], posinf=0.0, neginf=0.0)
    for r, limit in enumerate(limits):
        steps = slice(1, N + 1) if r < stages["end_row"][N] else slice(0, N)
        values = (limit["C"][None] @ z + limit["D"][None] @ v).T + backoffs[:, r] - limit["bound"]
        if limit["bound"] < 1e100:
            slack = program.variable(N)
            program.subject_to(
                [slack >= 0, values[steps] / limit["scale"] <= slack / limit["price"]]
            )
            cost += ca.sum1(slack)
    program.minimize(cost)
    seconds = min(max(deadline - perf_counter(), 1e-3), 60.0)
    options: Any = {"print_level": 0, "sb": "yes", "max_iter": 1000, "max_wall_time": seconds}
    program.solver("ipopt", {"print_time": False, "show_eval_warnings": False}, options)
    try:
        solution = program.solve()
    except RuntimeError:
        return False
    found_z, found_v = (np.reshape(solution.value(each), each.shape).T for each in (z, v))
    workspace.start_from(found_z, found_v[:-1])
    workspace.needs_curvature = True
    return True
