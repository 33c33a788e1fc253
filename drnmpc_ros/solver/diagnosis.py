"""Words for a plan that cannot keep its backed-off rows."""

import numpy as np

from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.solver.algorithm import Algorithm, Outcome
from drnmpc_ros.solver.kernels.active_set import EXCEEDED
from drnmpc_ros.solver.plan import Plan


def explain_failure(algorithm: Algorithm, outcome: Outcome) -> str:
    """Why a solve failed. Back-offs that shut out the set point are a common, deeper cause.

    The iterate is lost.
    """
    algorithm.tighten_at_set_point()
    plan = algorithm.workspace.snapshot()
    cause = no_room(plan) or unreachable_reference(plan)
    return f"{outcome.value}. Also, {cause}" if cause else outcome.value


def no_room(plan: Plan) -> str:
    """Where the back-offs of two opposite rows first overlap, or "" if they never do."""
    constraints, found = plan.problem.constraints, []
    groups = ((constraints.state, 1), (constraints.input, 0), (constraints.input_change, 0))
    first = 0
    for rows, start in groups:
        lengths = np.linalg.norm(rows.F, axis=1)
        backoffs = plan.rows["backoff"][start:][: plan.problem.horizon, first : first + len(rows)]
        rooms = (rows.f - backoffs) / lengths
        opposite = rows.F @ rows.F.T / np.outer(lengths, lengths) < -1 + 1e-12
        for a, b in zip(*np.nonzero(np.triu(opposite)), strict=True):
            for i in np.flatnonzero(rooms[:, a] + rooms[:, b] < -1e-12)[:1]:
                sizes = f"{backoffs[i, a]:.3g} and {backoffs[i, b]:.3g}"
                found.append((i + start, f"{rows.names[a]} and {rows.names[b]}", sizes))
        first += len(rows)
    if not found:
        return ""
    step, names, sizes = min(found)
    return (
        f"the back-offs ({sizes}) leave no room between {names} at step {step}: "
        f"{_remedies(plan.problem, step)}"
    )


def explain_slack(plan: Plan) -> str:
    """Name the first row that the plan exceeds, the step, and what to change."""
    constraints = plan.problem.constraints
    names = constraints.state.names + constraints.input.names + constraints.input_change.names
    excess = np.where(plan.rows["mode"] == EXCEEDED, plan.rows["excess"], 0.0)
    step, r = np.argwhere(excess > 1e-3 * excess.max())[0]
    backoff = plan.rows["backoff"][step, r]
    amount = excess[step, r]
    text = f"{names[r]}, backed off by {backoff:.3g}, is exceeded by {amount:.3g} at step {step}"
    if step <= 1 and excess[-2:].max() == 0:
        return f"{text}: the inputs cannot bring the state back sooner"
    return no_room(plan) or f"{text}: {_remedies(plan.problem, step)}"


def unreachable_reference(plan: Plan) -> str:
    """Name a row whose back-off shuts out the set point at the end of the plan, if one does."""
    problem = plan.problem
    for rows, point, backoffs in (
        (problem.constraints.state, problem.reference.state, plan.backoff),
        (problem.constraints.input, problem.reference.input, plan.input_backoff),
    ):
        shut_out = rows.F @ point + backoffs > rows.f + 1e-9
        for r in np.flatnonzero(shut_out[-1]):
            step = int(shut_out[:, r].argmax()) + (rows is problem.constraints.state)
            return (
                f"the reference lies beyond {rows.names[r]}, backed off by {backoffs[-1, r]:.3g}, "
                f"from step {step} on, so the plan stops short of it. If that is not meant, "
                f"{_remedies(problem, step)}"
            )
    return ""


def _remedies(problem: Problem, step: int) -> str:
    remedies = ["widen the constraint", "lower ambiguity.radius"]
    constraints = problem.constraints
    if (constraints.state.levels < 1).any() or (constraints.input.levels < 1).any():
        remedies.append("raise the risk level")
    if problem.linearisation_error and problem.linearisation_error.backoff:
        remedies.append("turn linearisation_error.backoff off")
    if step > 1:
        remedies.append(f"set constraints.tightening_horizon to {step - 1} or less")
        if problem.feedback.mode != "riccati":
            remedies.append("use feedback.mode riccati")
    return f"{', '.join(remedies[:-1])}, or {remedies[-1]}"
