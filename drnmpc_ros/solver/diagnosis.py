"""Words for a solve that failed, and for a plan that violates its backed-off constraints."""

import numpy as np

from drnmpc_ros.errors import ProblemError
from drnmpc_ros.problem.model_checks import check_plan
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.solver.algorithm import Algorithm
from drnmpc_ros.solver.kernels.active_set import VIOLATED
from drnmpc_ros.solver.outcome import Outcome
from drnmpc_ros.solver.plan import Plan


def describe(outcome: Outcome, problem: Problem) -> str:
    """What the outcome means, with only those remedies that apply to this problem."""
    solver, model = problem.solver, problem.model
    if outcome is Outcome.ONE_ITERATION:
        return "real-time mode takes one iteration"
    if outcome is Outcome.OUT_OF_ITERATIONS:
        return (
            f"not converged in {solver.max_iterations} iterations: raise solver.max_iterations or "
            "solver.tolerance, or shorten horizon"
        )
    if outcome in (Outcome.OUT_OF_TIME, Outcome.LATE):
        is_late = outcome is Outcome.LATE
        remedies = [f"{'lower' if is_late else 'raise'} solver.time_budget", "shorten horizon"]
        remedies += ["set solver.real_time"] * (not solver.real_time)
        remedies += ["use solver.qp riccati"] * (solver.qp == "osqp")
        return f"{'the step took over a period' if is_late else 'out of time'}: {_any_of(remedies)}"
    if outcome is Outcome.NOT_FINITE:
        remedies = ["guard its divisions, roots and logarithms"]
        remedies += ["raise model.substeps"] * (not model.is_discrete)
        return f"the model or a back-off is not finite along the plan: {_any_of(remedies)}"
    if outcome is Outcome.QP_FAILED:
        remedies = ["bring the weights of cost closer together", "shorten horizon"]
        remedies += ["lower solver.penalty"] * bool(len(problem.constraints.state))
        return f"the QP could not be solved: {_any_of(remedies)}"
    return (
        "no step improves the plan: raise solver.tolerance or, if the model has a kink or a jump "
        "(abs, sign, if_else, a linear table), smooth it"
    )


def explain_failure(algorithm: Algorithm, outcome: Outcome) -> str:
    """Why a solve failed. Back-offs that shut out the set point are a common, deeper cause."""
    iterate = algorithm.workspace.snapshot()
    algorithm.tighten_at_set_point()
    plan = algorithm.workspace.snapshot()
    algorithm.workspace.restore(iterate)
    cause, text = overlap(plan) or unreachable_reference(plan), describe(outcome, plan.problem)
    return f"{text}. Also, {cause}" if cause else text


def first_plan_warnings(plan: Plan, converged: bool) -> list[str]:
    """What is doubtful about the problem, now that there is a plan for it.

    Raises:
        ProblemError: if the plan converged, but the integrator is unstable or wrong along it.
    """
    try:
        inaccuracies = check_plan(plan.problem, plan.z, plan.v)
    except ProblemError as error:
        if converged:
            raise
        return [*plan.problem.warnings, str(error).removeprefix(f"{plan.problem.origin}: ")]
    if any(warning.startswith("model.substeps") for warning in plan.problem.warnings):
        inaccuracies = []
    doubt = unreachable_reference(plan) if converged and not overlap(plan) else ""
    return [*plan.problem.warnings, *inaccuracies, *filter(None, [doubt])]


def overlap(plan: Plan) -> str:
    """Where the back-offs of two opposite constraints first overlap, or "" if they never do."""
    constraints, found = plan.problem.constraints, []
    for name, group in constraints.groups.items():
        if not len(group):
            continue
        lengths = np.linalg.norm(group.F, axis=1)
        backoffs = plan.rows["backoff"][:, constraints.places[name]]
        margins = (group.f - backoffs) / lengths
        opposite = group.F @ group.F.T / np.outer(lengths, lengths) < -1 + 1e-12
        for a, b in zip(*np.nonzero(np.triu(opposite)), strict=True):
            for i in np.flatnonzero(margins[:, a] + margins[:, b] < -1e-12)[:1]:
                sizes = f"{backoffs[i, a]:.3g} and {backoffs[i, b]:.3g}"
                number = constraints.places[name].start + a
                found.append((int(i), f"{group.names[a]} and {group.names[b]}", sizes, number))
    if not found:
        return ""
    step, names, sizes, number = min(found)
    return (
        f"the back-offs ({sizes}) leave no margin between {names} at step {step}: "
        f"{_remedies(plan, step, number)}"
    )


def explain_slack(plan: Plan) -> str:
    """Name the first constraint that the plan violates, the step, and what to change."""
    excess = np.where(plan.rows["mode"] == VIOLATED, plan.rows["excess"], 0.0)
    step, r = np.argwhere(excess > 1e-3 * excess.max())[0]
    text = (
        f"{plan.problem.constraints.names[r]}, backed off by {plan.rows['backoff'][step, r]:.3g}, "
        f"is violated by {excess[step, r]:.3g} at step {step}"
    )
    if step <= 1 and excess[-2:].max() == 0:
        return f"{text}: the inputs cannot bring the state back sooner"
    return overlap(plan) or f"{text}: {_remedies(plan, step, r)}"


def unreachable_reference(plan: Plan) -> str:
    """Name a constraint whose back-off shuts out the set point at the plan's end, if one does."""
    problem = plan.problem
    for name, point, backoffs in (
        ("state", problem.reference.state, plan.backoff),
        ("input", problem.reference.input, plan.input_backoff),
    ):
        group, first = problem.constraints.groups[name], problem.constraints.places[name].start
        shut_out = group.F @ point + backoffs > group.f + 1e-9
        # Such a cost needs no set point for the states that it does not weigh.
        is_partial = problem.cost.outputs or not problem.cost.R.any()
        if is_partial and name == "state" and problem.reference.weighted is not None:
            shut_out[:, group.F[:, ~problem.reference.weighted].any(axis=1)] = False
        if name == "input" and not problem.cost.R.any():
            continue
        for r in np.flatnonzero(shut_out[-1]):
            step = int(shut_out[:, r].argmax()) + (name == "state")
            return (
                f"the reference lies beyond {group.names[r]}, backed off by {backoffs[-1, r]:.3g}, "
                f"from step {step} on, so the plan stops short of it. If that is not meant, "
                f"{_remedies(plan, step, first + r)}"
            )
    return ""


def _remedies(plan: Plan, step: int, number: int) -> str:
    """What gives constraint `number` more margin at that step."""
    problem, backoffs = plan.problem, plan.rows["backoff"][:, number]
    remedies, ambiguity = ["widen the constraint"], problem.ambiguity
    if number < problem.constraints.places["terminal"].stop:
        return _any_of([*remedies, "lengthen horizon"])
    if backoffs[step] <= 0:
        return _any_of([*remedies, "move the reference"])
    if ambiguity.radius is None:
        remedies += ["give more samples", "lower ambiguity.confidence"]
    elif ambiguity.radius:
        remedies.append("lower ambiguity.radius")
    if not ambiguity.offset_free and ambiguity.samples.mean(axis=0).any():
        remedies.append("set ambiguity.offset_free")
    if np.concatenate([group.levels for group in problem.constraints.groups.values()])[number] < 1:
        remedies.append("raise the risk level")
    if problem.linearisation_error and problem.linearisation_error.backoff:
        remedies.append("turn linearisation_error.backoff off")
    if step > 1 and backoffs[step] > backoffs[1]:
        remedies.append(f"set constraints.tightening_horizon to {step - 1} or less")
        if problem.feedback.mode != "riccati":
            remedies.append("use feedback.mode riccati")
    return _any_of(remedies)


def _any_of(remedies: list[str]) -> str:
    *others, last = remedies
    return f"{', '.join(others)}, or {last}" if others else last
