"""Every fault and change of a run, in the order of time."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from drnmpc_ros.analysis.wording import counted
from drnmpc_ros.bags.recording import Event, Recording
from drnmpc_ros.learning.series import runs, state_interval
from drnmpc_ros.runtime.step_record import SILENT, STOPPED

MISSED = "missed period"
_EVERY = "every backed-off constraint"
_STATUS_MEANINGS = {
    "fallback": "the solve failed or was late, so the last good plan was followed",
    "safe": "there was no usable plan, so the safe input was sent",
    "invalid_state": "the state was unusable, so the safe input was sent",
    SILENT: "no state came, so the safe input was sent",
    STOPPED: "the controller was stopped, and sent the safe input",
}


def find_events(recording: Recording) -> list[Event]:
    """Those that reading the bag found, and those that its states and steps show."""
    found = [
        *recording.events,
        *_gaps(recording),
        *_statuses(recording),
        *_relaxed(recording),
        *_losses(recording),
    ]
    return sorted([*found, *_changes(recording)], key=lambda event: event.start)


def longest_usual_interval(recording: Recording) -> float:
    """Two states further apart than this have a gap between them."""
    dt = recording.statement.model.dt
    return 1.5 * max(state_interval(recording.states.times, dt), dt)


def _gaps(recording: Recording) -> Iterator[Event]:
    times = recording.states.times
    for row in np.flatnonzero(np.diff(times) > longest_usual_interval(recording)):
        start, end = times[row : row + 2].tolist()
        yield Event("gap in states", start, end, f"no state for {end - start:.3g} s")


def _statuses(recording: Recording) -> Iterator[Event]:
    steps = recording.steps
    for status, meaning in _STATUS_MEANINGS.items():
        for first, last in runs(steps.has_status(status)):
            detail = f"{counted(last - first + 1, 'command')}: {meaning}"
            start, end = steps.times[[first, last]].tolist()
            yield Event(status.replace("_", " "), start, end, detail, is_fault=status != STOPPED)


def _relaxed(recording: Recording) -> Iterator[Event]:
    """Chance constraints are soft by design, so only the violation of another is a fault."""
    steps = recording.steps
    relaxed, unmet = steps.has_status("relaxed"), steps["unmet"]
    # Older bags do not say which constraints a plan violated.
    is_fault = np.isfinite(unmet).any(axis=1) | ~np.isfinite(steps["near"]).any(axis=1)
    for first, last in runs(relaxed & is_fault):
        names = recording.statements[steps.statement[first]].constraints.names
        named = [name for r, name in enumerate(names) if r in unmet[first]]
        what = f"{' and '.join(named[:3])} with its back-off" if named else _EVERY
        detail = f"{counted(last - first + 1, 'command')}: no plan could satisfy {what}"
        start, end = steps.times[[first, last]].tolist()
        yield Event("relaxed", start, end, detail)


def _losses(recording: Recording) -> Iterator[Event]:
    steps = recording.steps
    dropped = np.diff(steps["dropped"], prepend=steps["dropped"][:1])
    for kind, counts, noun, fate in (
        (MISSED, steps["skipped"], "period", "without a step"),
        ("late solve", steps["late"], "solve", "took over a period"),
        ("dropped state", dropped, "state", "refused by the controller"),
    ):
        for first, last in runs(counts > 0):
            detail = f"{counted(counts[first : last + 1].sum(), noun)} {fate}"
            start, end = steps.times[[first, last]].tolist()
            yield Event(kind, start, end, detail)


def _changes(recording: Recording) -> Iterator[Event]:
    times = recording.steps.times
    for (old, _), (new, rows) in pairwise(recording.stretches(times)):
        if new.constraints is not old.constraints:
            before, after = (set(c.names) for c in (old.constraints, new.constraints))
            detail = "; ".join(sorted(after - before)) or "the constraints changed"
            time = float(times[rows.start])
            yield Event("new bounds", time, time, detail, is_fault=False)
