"""How each constraint fared: overall, and at the steps where it was active."""

from dataclasses import dataclass, replace

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.bags.recording import Recording
from drnmpc_ros.learning.series import Flags, Series, nearest, usual_interval
from drnmpc_ros.problem.constraints import EXPECTATION, Rows
from drnmpc_ros.simulation.violation_rate import ViolationRate, held_flags, violation_rate

_ROUNDING = 1e-9
# A plan this near to its backed-off bound, as a share of the back-off, makes it active.
_ACTIVE_WITHIN = 0.02


@dataclass(frozen=True, eq=False)
class RowHistory:
    """One constraint F y ≤ f at each recorded time. `bounds` is NaN where it was not in force."""

    name: str
    direction: Array
    level: float
    times: Array
    values: Array
    bounds: Array

    @property
    def crossed(self) -> Flags:
        return self.values - self.bounds > _ROUNDING * (1 + np.abs(self.bounds))

    @property
    def count(self) -> int:
        return int(np.isfinite(self.bounds).sum())

    @property
    def worst_excess(self) -> float:
        """The largest F y − f; negative if the bound was never reached."""
        return float(np.nanmax(self.values - self.bounds)) if self.count else np.nan


@dataclass(frozen=True, eq=False)
class StateRow:
    """A state constraint. `active` has the state one period after each step that it was active."""

    overall: RowHistory
    active: RowHistory
    backoffs: Series
    near: RowHistory
    """One state for each period in which the plant was near the bound, whatever the status."""
    rate: ViolationRate


def input_rows(recording: Recording) -> list[RowHistory]:
    return [history for history, _ in _histories(recording, "input", recording.commands)]


def state_rows(recording: Recording) -> list[StateRow]:
    steps, dt = recording.steps, recording.statement.model.dt
    planned = steps.has_status("optimal", "relaxed", "approximate")
    times = steps.times[planned]
    began = recording.command_starts()[planned] if len(steps) else times
    # With a delay that is no multiple of dt, no state falls on the end of the period.
    outcomes = recording.states.near(began + recording.delay + dt, 0.501 * dt)
    expected = _expected_states(recording, planned)
    at_steps = _histories(recording, "state", Series(times, outcomes))
    at_plans = _histories(recording, "state", Series(recording.backoffs.times, np.zeros((0, 0))))
    found = []
    periodic = _one_state_each_period(recording)
    for (overall, _), (after, _), (_, columns), (each, _), (_, places) in zip(
        _histories(recording, "state", recording.states),
        at_steps,
        at_plans,
        _histories(recording, "state", periodic),
        _histories(recording, "state", Series(steps.times, np.zeros((0, 0)))),
        strict=True,
    ):
        rows = np.flatnonzero(columns >= 0)
        values = recording.backoffs.values[rows, columns[rows]]
        backoffs = Series(recording.backoffs.times[rows], values[:, None])
        backoff = backoffs.held_at(times + _ROUNDING)[:, 0]
        margin = after.bounds - backoff - expected @ overall.direction
        on = margin <= _ACTIVE_WITHIN * np.abs(backoff) + 1e-6 * (1 + np.abs(after.bounds))
        on &= np.isfinite(after.values)
        active = RowHistory(
            after.name, after.direction, after.level, times[on], after.values[on], after.bounds[on]
        )
        # Older bags do not say when a plan was near the bound: there, the active steps stand in.
        flags, starts = on, began
        if steps.near_bound.size:
            marks = _by_place(steps.near_bound, places)
            flags, starts = (
                marks[np.isfinite(marks)] > 0,
                recording.command_starts()[np.isfinite(marks)],
            )
        first = np.searchsorted(each.times, starts + recording.delay + 0.499 * dt)
        near = (held_flags(first, flags, len(each.times)) & np.isfinite(each.bounds)) | each.crossed
        rate = violation_rate([(near, each.crossed)])
        shown = replace(
            each, times=each.times[near], values=each.values[near], bounds=each.bounds[near]
        )
        found.append(StateRow(overall, active, backoffs, shown, rate))
    return found


def adaptive_margins(recording: Recording) -> dict[str, Array]:
    """Return each chance constraint's adaptive margin at every step, in the constraint's unit."""
    steps, found = recording.steps, {}
    if not steps.margins.size:
        return {}
    width = steps.margins.shape[1]
    for history, places in _histories(recording, "state", Series(steps.times, np.zeros((0, 0)))):
        if history.level != EXPECTATION:
            found[history.name] = _by_place(steps.margins, places)
    counts = np.array([len(each.constraints.state) for each in recording.statements])
    for number in range(width - counts.min()):
        found[f"output constraint {number + 1}"] = _by_place(
            steps.margins, counts[steps.statement] + number
        )
    return {name: values for name, values in found.items() if np.isfinite(values).any()}


def _by_place(table: Array, places: np.ndarray) -> Array:
    """One value of each line of the table; NaN for a place that it does not have."""
    padded = np.column_stack([table, np.full(len(table), np.nan)])
    return padded[np.arange(len(table)), np.minimum(places, table.shape[1])]


def _one_state_each_period(recording: Recording) -> Series:
    """A level is stated for the controller's periods, however often the plant reports."""
    states, dt = recording.states, recording.statement.model.dt
    if not usual_interval(states.times) < 0.75 * dt:
        return states
    phases = (states.times - states.times[0]) / dt
    kept = np.unique(nearest(phases, np.unique(np.round(phases))))
    return Series(states.times[kept], states.values[kept])


def _expected_states(recording: Recording, planned: Flags) -> Array:
    """Step 1 of each plan. Not every plan is published, so the model stands in for the others."""
    steps, statement = recording.steps, recording.statement
    times = steps.times[planned]
    expected = recording.predictions.near(times, 0.1 * statement.model.dt)
    if statement.has_dynamics and np.isnan(expected).any():
        modelled = statement.model.step(steps["state"][planned], steps["command"][planned])
        for stated, rows in recording.stretches(times):
            modelled[rows] += stated.offset
        expected = np.where(np.isnan(expected), modelled, expected)
    return expected


def _histories(
    recording: Recording, kind: str, series: Series
) -> list[tuple[RowHistory, np.ndarray]]:
    """Each constraint that the run ever had, and at each time its place among them (or -1)."""
    every = {id(s.constraints): getattr(s.constraints, kind) for s in recording.statements}
    keys = {identity: _keys(rows) for identity, rows in every.items()}
    first: dict[tuple[bytes, int], tuple[Rows, int]] = {}
    for identity, rows in every.items():
        for place, key in enumerate(keys[identity]):
            first.setdefault(key, (rows, place))
    bounds = {key: np.full(len(series), np.nan) for key in first}
    places = {key: np.full(len(series), -1, dtype=np.int16) for key in first}
    for statement, stretch in recording.stretches(series.times):
        identity = id(statement.constraints)
        for place, (key, bound) in enumerate(zip(keys[identity], every[identity].f, strict=True)):
            if np.isfinite(bound):
                bounds[key][stretch], places[key][stretch] = bound, place
    found = []
    for key, (rows, place) in first.items():
        moved = len(np.unique(bounds[key][places[key] >= 0])) > 1
        name = rows.names[place] + " (moved during the run)" * moved
        a, level = rows.F[place], float(rows.levels[place])
        values = series.values @ a if series.values.size else np.zeros(len(series))
        found.append((RowHistory(name, a, level, series.times, values, bounds[key]), places[key]))
    return found


def _keys(rows: Rows) -> list[tuple[bytes, int]]:
    """What identifies a constraint while its bound moves: its direction, numbered if repeated."""
    directions = [(row + 0.0).tobytes() for row in rows.F]
    return [(row, directions[:place].count(row)) for place, row in enumerate(directions)]
