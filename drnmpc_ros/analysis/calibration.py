"""From residuals to samples, support and radius, with a check on data that played no part."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from drnmpc_ros.ambiguity.directions import stationary_loop
from drnmpc_ros.ambiguity.radius import estimate_radius
from drnmpc_ros.ambiguity.worst_case import WorstCase, empirical_cvar
from drnmpc_ros.analysis.bias import biased_states
from drnmpc_ros.analysis.horizon_check import SetPointBackoffs, StepErrors, set_point_gradients
from drnmpc_ros.analysis.wording import counted
from drnmpc_ros.arrays import Array
from drnmpc_ros.errors import InputError
from drnmpc_ros.files.limits import MAX_SAMPLES
from drnmpc_ros.files.yaml_file import read_yaml
from drnmpc_ros.learning.residuals import Residuals
from drnmpc_ros.problem.constraints import EXPECTATION
from drnmpc_ros.problem.models.model_source import read_model
from drnmpc_ros.problem.problem import Problem, read_problem
from drnmpc_ros.problem.section import Section
from drnmpc_ros.problem.shipped import find_problem
from drnmpc_ros.problem.stage import Stage

_FEWEST_RESIDUALS = 10
_ROUNDING = 1e-12
_OUTCOMES = ("holds", "marginal", "fails")


@dataclass(frozen=True, eq=False)
class RowCheck:
    """One constraint's back-off from the first part of the log, against F w in the rest."""

    row: str
    direction: Array
    level: float
    backoff: float
    """With `offset_free`, this includes the offset."""
    held_out: float
    """The CVaR at that level, or the mean."""
    exceeded: float
    """The share of held-out residuals beyond the back-off."""
    outcome: str
    """`holds`, `marginal` or `fails`: the worse of this check and of `horizon`."""
    step: int = 1
    horizon: "RowCheck | None" = None
    """The same for windows of residuals in the closed loop, at the step where it is worst."""
    steps_checked: int = 1


@dataclass(frozen=True, eq=False)
class Check:
    """A calibration on the first `fitted` residuals, tried on the rest."""

    fitted: int
    radius: float
    outside: int
    rows: list[RowCheck]


@dataclass(frozen=True, eq=False)
class Calibration:
    """`problem` has the samples, their support, and the radius."""

    problem: Problem
    residuals: Residuals
    check: Check | None
    warnings: list[str]


def load_uncalibrated(path: str | Path) -> Problem:
    """Load a problem whose samples, support and radius may not exist yet."""
    file = find_problem(path)
    root = Section(read_yaml(file), str(file), file.absolute().parent)
    model = read_model(root.section("model", required=True), root.positive("dt"), True, None)
    unknown = {"samples": np.zeros((2, model.nx)), "support": "auto", "radius": 0}
    root.values["ambiguity"] = {**root.section("ambiguity").values, **unknown}
    root.values.pop("simulation", None)  # It may draw on the support.
    return read_problem(root, model)


def calibrate(
    problem: Problem, residuals: Residuals, holdout: float, origin: str, delay: float = 0.0
) -> Calibration:
    """Check on the last share `holdout` of the residuals, then calibrate on all of them.

    `delay` is the actuation delay in seconds, which the back-offs must cover.
    """
    w = residuals.values
    if len(w) < _FEWEST_RESIDUALS:
        raise InputError(
            f"{origin}: gives {counted(len(w), 'residual')}, and at least {_FEWEST_RESIDUALS} are "
            f"needed: each takes two states dt = {problem.dt:g} s apart, with the input between "
            f"them known. It has {counted(residuals.gaps, 'gap')}"
        )
    calibrated, warnings = _fit(problem, w)
    if len(w) > MAX_SAMPLES:
        warnings.append(f"only the last {MAX_SAMPLES:,} residuals are kept, which is the limit")
    fitted = round((1 - holdout) * len(w))
    if holdout and min(fitted, len(w) - fitted) < 2:
        raise InputError(f"--holdout {holdout:g}: leaves under 2 of {len(w)} residuals on one side")
    check = _check(problem, w[:fitted], w[fitted:], delay) if holdout else None
    constraints, checked = problem.constraints, set_point_gradients(calibrated)
    warnings += [
        f"{constraints.names[r]} is not checked, as it has no gradient at the set point"
        for r in constraints.with_margins
        if check and r not in checked
    ]
    if lack := SetPointBackoffs(calibrated, delay).lack_of_margin():
        warnings.append(lack)
    return Calibration(calibrated, residuals, check, warnings)


def _fit(problem: Problem, w: Array) -> tuple[Problem, list[str]]:
    changes: dict[str, object] = {"ambiguity.samples": w[-MAX_SAMPLES:]}
    warnings = []
    if biased_states(w[-MAX_SAMPLES:], problem.horizon).any():
        if problem.values["ambiguity"].get("offset_free") is False:
            warnings.append("the residuals are biased, and the problem turns offset_free off")
        else:
            changes["ambiguity.offset_free"] = True
    sampled = problem.changed(changes)
    estimate = estimate_radius(sampled)
    return sampled.changed({"ambiguity.radius": estimate.radius}), [*estimate.warnings, *warnings]


def _check(problem: Problem, first: Array, rest: Array, delay: float) -> Check:
    fitted = _fit(problem, first)[0]
    ambiguity = fitted.ambiguity
    radius = float(ambiguity.radius or 0.0)
    rows = [
        _check_constraint(name, a, level, WorstCase(ambiguity, radius, level).along(a), rest @ a)
        for name, a, level in _directions(fitted)
    ]
    if set_point_gradients(fitted):
        errors = SetPointBackoffs(fitted, delay).errors(rest).values()
        rows = [_over_horizon(*pair) for pair in zip(rows, errors, strict=False)]
    return Check(len(first), radius, int((~ambiguity.support.contains(rest)).sum()), rows)


def _over_horizon(first: RowCheck, errors: list[StepErrors]) -> RowCheck:
    checks = [
        _check_constraint(first.row, first.direction, first.level, e.backoff, e.values, e.step)
        for e in errors
    ]
    worst = max(
        checks, key=lambda c: (_OUTCOMES.index(c.outcome), c.exceeded, c.held_out - c.backoff)
    )
    outcome = max(first.outcome, worst.outcome, key=_OUTCOMES.index)
    return replace(first, outcome=outcome, horizon=worst, steps_checked=len(checks))


def _check_constraint(
    name: str, a: Array, level: float, backoff: float, values: Array, step: int = 1
) -> RowCheck:
    beyond = values - backoff - _ROUNDING
    tail, exceeded = float(empirical_cvar(values, level)), float(np.mean(beyond > 0))
    # A CVaR is stricter than the violation rate it bounds; a held-out mean has its own noise.
    near = exceeded <= level
    if level == EXPECTATION:
        separate = max(len(values) / step, 1)  # Windows overlap.
        near = beyond.mean() <= 2 * values.std() / np.sqrt(separate)
    outcome = "holds" if tail <= backoff + _ROUNDING else "marginal" if near else "fails"
    return RowCheck(name, a, level, backoff, tail, exceeded, outcome, step)


def _directions(problem: Problem) -> list[tuple[str, Array, float]]:
    """The constraints on states and outputs or, without any, each state in both directions."""
    model, names, stage = problem.model, problem.constraints.names, Stage(problem)
    if gradients := set_point_gradients(problem):
        K = stationary_loop(problem, stage).K[:, : model.nx]
        return [
            (names[r], by_state + by_input @ K if by_input.any() else by_state, stage.levels[r])
            for r, (by_state, by_input) in gradients.items()
        ]
    level = float(problem.constraints.input.levels.min(initial=1.0))
    return [
        (f"{name}, {word}", sign * axis, level)
        for name, axis in zip(model.state_names, np.eye(model.nx), strict=True)
        for sign, word in ((1, "upwards"), (-1, "downwards"))
    ]
