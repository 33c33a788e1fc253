"""The checks of a run, with a sentence for each."""

import math
from collections import Counter
from dataclasses import dataclass
from enum import Enum

import numpy as np
from scipy.special import bdtrc, stdtr

from drnmpc_ros.analysis.report.findings import Findings
from drnmpc_ros.analysis.report.timeline import MISSED
from drnmpc_ros.analysis.report.violations import RowHistory, StateRow
from drnmpc_ros.analysis.wording import counted, percent
from drnmpc_ros.bags.recording import Recording
from drnmpc_ros.problem.constraints import EXPECTATION
from drnmpc_ros.runtime.step_record import SILENT

_FEWEST_FOR_A_MEAN = 10
_SIGNIFICANCE = 0.01  # an excess that chance explains less often than this fails the check
_MISSED_SHARE = 0.01
_UNVIOLATED_LISTED = 3


class Verdict(str, Enum):
    """From best to worst."""

    KEPT = "kept"
    UNCHECKED = "unchecked"
    DOUBTFUL = "doubtful"
    BROKEN = "broken"


@dataclass(frozen=True)
class Check:
    subject: str
    outcome: Verdict
    evidence: str


def judge(findings: Findings) -> tuple[Check, list[Check]]:
    """The verdict on the whole run, and the checks behind it."""
    has_steps = bool(len(findings.recording.steps))
    checks = [
        *_state_constraints(findings),
        *(make(findings) for make in (_inputs, _support, _control, _timing)),
    ]
    count = Counter(check.outcome for check in checks)
    outcome, text = _worst(*count), "The run passed every check."
    if outcome is Verdict.BROKEN:
        text = f"The run failed {counted(count[outcome], 'check')}."
    elif not has_steps:
        outcome = Verdict.UNCHECKED
        text = "This bag has no records of the controller, so it is shown but not judged."
    elif outcome is Verdict.DOUBTFUL:
        text = f"The run failed no check, with {counted(count[outcome], 'point')} to look at."
    elif outcome is Verdict.UNCHECKED:
        outcome, text = Verdict.KEPT, "The run passed the checks that the bag has data for."
    return Check("run", outcome, text), checks


def _worst(*outcomes: Verdict) -> Verdict:
    return max(outcomes, key=list(Verdict).index)


def _state_constraints(findings: Findings) -> list[Check]:
    """Many constraints that were never violated share one line, so that the others stand out."""
    constraints = [constraint for constraint in findings.state_rows if constraint.overall.count]
    violated = [constraint for constraint in constraints if constraint.overall.crossed.any()]
    if (quiet := len(constraints) - len(violated)) <= _UNVIOLATED_LISTED:
        return [_state_constraint(constraint, findings.recording) for constraint in constraints]
    others = Check(
        f"{quiet}{' other' * bool(violated)} state constraints", Verdict.KEPT, "Never violated."
    )
    return [*(_state_constraint(constraint, findings.recording) for constraint in violated), others]


def _state_constraint(constraint: StateRow, recording: Recording) -> Check:
    overall, active = constraint.overall, constraint.active
    violated = int(overall.crossed.sum())
    if not violated:
        evidence = f"Never violated; the nearest state was {abs(overall.worst_excess):.3g} away."
        return Check(overall.name, Verdict.KEPT, evidence)
    evidence = (
        f"{violated:,} of {counted(overall.count, 'state')} lay beyond it, "
        f"by at most {overall.worst_excess:.3g}."
    )
    if not len(recording.steps):
        return Check(overall.name, Verdict.UNCHECKED, evidence)
    stated = f"At most {percent(overall.level)} of steps may violate it."
    if overall.level == EXPECTATION:
        stated = "Only the mean is constrained; constraints.risk limits the violations."
    if active.count:
        mean = float(np.mean(active.values - active.bounds))
        evidence = (
            f"Violated after {percent(active.crossed.mean())} of the "
            f"{counted(active.count, 'step')} at the bound, with the mean {abs(mean):.3g} "
            f"{'beyond' if mean > 0 else 'inside'} it. In all, {evidence}"
        )
    outcome = _worst(*(_test(history) for history in (overall, active) if history.count))
    if outcome is Verdict.DOUBTFUL:
        stated += " With so few steps, this may be chance."
    supports = [statement.support for statement in recording.statements]
    if overall.worst_excess > max(abs(overall.direction) @ (s.upper - s.lower) for s in supports):
        outcome = _worst(outcome, Verdict.DOUBTFUL)
        stated += " No single disturbance in the support explains the worst violation."
    return Check(overall.name, outcome, f"{evidence} {stated}")


def _test(constraint: RowHistory) -> Verdict:
    """One-sided tests, which take the steps to be independent."""
    violated = int(constraint.crossed.sum())
    if constraint.level == EXPECTATION:
        excess = (constraint.values - constraint.bounds)[np.isfinite(constraint.bounds)]
        if not violated or excess.mean() <= 0:
            return Verdict.KEPT
        if constraint.count < _FEWEST_FOR_A_MEAN:
            return Verdict.DOUBTFUL
        error = max(excess.std(ddof=1) / math.sqrt(constraint.count), 1e-100)
        chance = stdtr(constraint.count - 1, -excess.mean() / error)
    elif violated <= constraint.level * constraint.count:
        return Verdict.KEPT
    else:
        chance = bdtrc(violated - 1, constraint.count, constraint.level)
    return Verdict.BROKEN if chance < _SIGNIFICANCE else Verdict.DOUBTFUL


def _inputs(findings: Findings) -> Check:
    subject, commands = (
        "Inputs within their bounds",
        counted(len(findings.recording.commands), "command"),
    )
    if not len(findings.recording.commands):
        return Check(subject, Verdict.UNCHECKED, "The bag has no commands.")
    if broken := [constraint for constraint in findings.input_rows if constraint.crossed.any()]:
        details = "; ".join(
            f"{constraint.crossed.sum():,} violated {constraint.name}" for constraint in broken
        )
        return Check(subject, Verdict.BROKEN, f"Of {commands}, {details}.")
    evidence = f"No bound was left in {commands}." if findings.input_rows else "None are set."
    return Check(subject, Verdict.KEPT, evidence)


def _support(findings: Findings) -> Check:
    subject, residuals = (
        "Disturbances within the support",
        counted(len(findings.outside), "residual"),
    )
    if not len(findings.outside):
        return Check(subject, Verdict.UNCHECKED, "There are no residuals.")
    if not findings.outside.any():
        return Check(subject, Verdict.KEPT, f"None of {residuals} lay outside.")
    evidence = f"{findings.outside.sum():,} of {residuals} lay outside, which no back-off covers."
    return Check(subject, Verdict.DOUBTFUL, evidence)


def _control(findings: Findings) -> Check:
    subject, steps = "Control without a fault", findings.recording.steps
    # Missed periods have a check of their own.
    faults = [event for event in findings.events if event.is_fault and event.kind != MISSED]
    kinds = Counter(event.kind for event in faults).most_common()
    listed = ", ".join(f"{kind} ({count:,}×)" for kind, count in kinds)
    if len(faults) == 1:
        listed = f"{faults[0].kind} at {faults[0].start:.2f} s ({faults[0].detail})"
    if not len(steps):
        evidence = f"On the timeline: {listed}." if faults else "The bag has no step records."
        return Check(subject, Verdict.UNCHECKED, evidence)
    if not faults:
        return Check(
            subject, Verdict.KEPT, f"{counted(steps.answers.sum(), 'step')}, each with a new plan."
        )
    lost = steps.has_status("safe", "invalid_state", SILENT).any()
    outcome = Verdict.BROKEN if lost else Verdict.DOUBTFUL
    return Check(subject, outcome, f"On the timeline: {listed}.")


def _timing(findings: Findings) -> Check:
    subject, steps = "A command in every period", findings.recording.steps
    if not steps.answers.any():
        return Check(subject, Verdict.UNCHECKED, "The bag has no step records.")
    missed, late = steps["skipped"].sum(), steps["late"].sum()
    periods = steps.answers.sum() + missed
    evidence = (
        f"Of {counted(periods, 'period')}, {missed:,.0f} had no step and {late:,.0f} a late solve."
    )
    if len(latencies := steps["latency"][np.isfinite(steps["latency"])]):
        median, longest = 1e3 * np.percentile(latencies, [50, 100])
        evidence += f" From state to command took {median:.3g} ms, and at most {longest:.3g} ms."
    outcome = (
        Verdict.DOUBTFUL if missed + late <= max(1, _MISSED_SHARE * periods) else Verdict.BROKEN
    )
    return Check(subject, outcome if missed + late else Verdict.KEPT, evidence)
