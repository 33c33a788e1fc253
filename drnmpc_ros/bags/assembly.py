"""Puts what the tracks collected on one time axis."""

from itertools import compress
from typing import Any

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.bags import tracks
from drnmpc_ros.bags.clocks.placing import command_times, note_skew_of_steps
from drnmpc_ros.bags.parts import ABSURD, Parts
from drnmpc_ros.bags.recording import Event, Recording
from drnmpc_ros.bags.scene.reference_paths import ReferencePath
from drnmpc_ros.bags.scene.surroundings import timed_shapes
from drnmpc_ros.bags.sources import inventory
from drnmpc_ros.bags.steps import Steps
from drnmpc_ros.bags.time_axis import TimeAxis
from drnmpc_ros.bags.tracks import Track
from drnmpc_ros.errors import InputError
from drnmpc_ros.learning.series import Series, runs
from drnmpc_ros.messages import records, topics


def assemble(parts: Parts) -> Recording:
    """Raises `InputError` if the bag gave neither states nor commands."""
    bag, statement = parts.bag, parts.statements[0]
    _drop_empty_tracks(parts)
    axis = _time_axis(parts)
    events = [Event("clock jump", t, t, f"set back by {by:.3g} s") for t, by in axis.jumps]
    steps = _steps(parts, axis)
    names, model = statement.measured_names, statement.model
    measured = _vectors(parts, "state", len(names), axis, events)
    sent = None if len(steps) else command_times(parts, axis, measured)
    commands = _vectors(parts, "command", model.nu, axis, events, sent)
    states = Series.empty(model.nx) if statement.sensed_names else measured
    if len(steps):  # they time a command better than its arrival at the recorder does
        note_skew_of_steps(parts, steps)
        commands = Series(steps.times, steps["command"])
        states = states if len(states) else _known(Series(steps.times, steps["measured"]))
        if not len(measured):
            measured = Series(steps.times, steps.measurements(statement.sensed_names))
            measured = _known(measured, bool(statement.sensed_names))
    if not len(states) and not len(commands):
        cause = "holds no commands to estimate the states by" if len(measured) else ""
        cause = cause or "none of its states and commands is finite"
        raise InputError(" ".join([f"{bag.path}: {cause}.", *parts.missing]))
    predictions = _first_steps(parts.tracks.get(topics.PLAN.name), statement.model.nx, axis)
    whole = getattr(parts.tracks.get(topics.PLAN.name), "kept", {})
    return Recording(
        origin=str(bag.path),
        topics=list(bag.topics.values()),
        sources=parts.sources,
        statements=parts.statements,
        documents=parts.revisions.documents if parts.revisions else [],
        delay=parts.delay,
        states=states,
        commands=commands,
        steps=steps,
        predictions=predictions,
        backoffs=_first_steps(parts.tracks.get(topics.BACKOFFS.name), 0, axis),
        plans=[(float(predictions.times[row]), z) for row, z in whole.items()],
        events=events + _alerts(parts, axis),
        missing=parts.missing,
        notes=bag.warnings,
        announced=parts.revisions.parameters if parts.revisions else {},
        reference_paths=[ReferencePath(*each) for each in timed_shapes(parts, "reference", axis)],
        obstacles=timed_shapes(parts, "obstacles", axis),
        measurements=measured,
        wanted=(parts.problem or statement).measured_names,
    )


def _known(series: Series, allows_gaps: bool = False) -> Series:
    finite = np.isfinite(series.values)
    rows = finite.any(axis=1) if allows_gaps else finite.all(axis=1)
    return Series(series.times[rows], series.values[rows])


def _time_axis(parts: Parts) -> TimeAxis:
    """That of the states, or else of the steps, or else of the commands."""
    bag = parts.bag
    keys = [key for key in ("state", topics.STEP.name, "command") if key in parts.tracks]
    if not keys:
        raise InputError(" ".join([f"{bag.path}:", *parts.missing, *bag.warnings, inventory(bag)]))
    axis, name = TimeAxis(*parts.tracks[keys[0]].table()[:2]), parts.tracks[keys[0]].topic.name
    if axis.uses_stamps:
        return axis
    if keys[:2] == ["state", topics.STEP.name]:
        of_steps = TimeAxis(*parts.tracks[topics.STEP.name].table()[:2])
        if of_steps.uses_stamps and not of_steps.is_wall_time:
            bag.warn(f"{name} has no stamps in simulated time, so states are those of the steps.")
            del parts.tracks["state"], parts.sources["state"]
            return of_steps
    bag.warn(f"{name} has no usable stamps, so times are those of arrival.")
    return axis


def _drop_empty_tracks(parts: Parts) -> None:
    for key, track in list(parts.tracks.items()):
        if len(track.table()[0]) or isinstance(track, tracks.DiagnosticsTrack):
            continue
        del parts.tracks[key]
        if isinstance(track, tracks.VectorTrack):
            del parts.sources[key]
            lacking = track.lack or ", ".join(track.reader.missing())
            lacking = lacking or "all fields within one period"
            parts.missing.append(
                f"No {key} could be read from {track.topic.name}: "
                f"{track.cause or f'it never has {lacking}'} (--{key}-fields)."
            )


def _vectors(
    parts: Parts,
    role: str,
    width: int,
    axis: TimeAxis,
    events: list[Event],
    times: Array | None = None,
) -> Series:
    if role not in parts.tracks:
        return Series.empty(width)
    received, stamps, values = parts.tracks[role].table()
    times = axis.times(received, stamps) if times is None else times
    newest = np.maximum.accumulate(times)
    sound = np.abs(values) < ABSURD
    values, allows_gaps = np.where(sound, values, np.nan), parts.statements[0].sensed_names
    is_usable = sound.any(axis=1) if allows_gaps and role == "state" else sound.all(axis=1)
    faults: dict[str, Any] = {
        "not finite, or absurd": ~is_usable,
        "out of order": times < newest,
    }
    for cause, flags in faults.items():
        for first, last in runs(flags):
            detail = f"{last - first + 1:,} {cause}"
            events.append(Event(f"bad {role}", float(newest[first]), float(newest[last]), detail))
    good = ~np.logical_or(*faults.values())
    good[1:] &= (np.diff(times) != 0) | np.diff(values, axis=0).any(axis=1)  # not sent again
    return Series(times[good], values[good])


def _steps(parts: Parts, axis: TimeAxis) -> Steps:
    model = parts.statements[0].model
    columns = records.step_columns(model.nx, model.nu)
    track = parts.tracks.get(topics.STEP.name)
    if not isinstance(track, tracks.StepTrack):
        width = tracks.step_width(model.nx, model.nu)
        return Steps(np.zeros(0), np.zeros((0, width)), columns, np.zeros(0, dtype=np.intp))
    received, stamps, values = track.table()
    lists = {name: track.listed(name) for name in records.STEP_LISTS}
    previews = [track.previews, track.reference_previews]
    for table in (values, lists["margins"], lists["outputs"], lists["sensed"]):
        table[np.abs(table) >= ABSURD] = np.nan
    whole = [columns[name] for name, kind in records.STEP_SCALARS.items() if kind is not float]
    counts = values[:, np.array(whole)]
    sound = ((counts >= 0) & (counts < 2**40) & (counts == np.round(counts))).all(axis=1)
    sound &= np.isfinite(values[:, columns["elapsed"]])
    if not sound.all():
        parts.bag.warn(f"{(~sound).sum():,} damaged steps on {track.topic.name} are left out.")
        received, stamps, values = received[sound], stamps[sound], values[sound]
        lists = {name: table[sound] for name, table in lists.items()}
        previews = [list(compress(each, sound)) for each in previews]
    index = np.zeros(len(values), dtype=np.intp)
    if parts.revisions:
        index = parts.revisions.in_force(values[:, columns["revision"]], received)
    if lost := int((index < 0).sum()):
        parts.bag.warn(f"The bag lacks the problem of {lost:,} steps; an earlier one stands in.")
        latest = np.maximum.accumulate(np.where(index < 0, 0, np.arange(len(index))))
        index = np.maximum(index[latest], 0)
    times = np.maximum.accumulate(axis.times(received, stamps))
    return Steps(times, values, columns, index, lists, *previews)


def _first_steps(track: Track | None, width: int, axis: TimeAxis) -> Series:
    if track is None:
        return Series.empty(width)
    received, stamps, values = track.table()
    return Series(np.maximum.accumulate(axis.times(received, stamps)), values)


def _alerts(parts: Parts, axis: TimeAxis) -> list[Event]:
    track = parts.tracks.get("diagnostics")
    if not isinstance(track, tracks.DiagnosticsTrack) or not track.alerts:
        return []
    times = axis.times(np.array([[alert["start"], alert["end"]] for alert in track.alerts]))
    # Any node may report there, so these inform, and the controller's own records judge.
    kinds = ["warning" if alert["level"] == 1 else "error" for alert in track.alerts]
    return [
        Event(f"diagnostics {kind}", start, end, alert["text"], is_fault=False)
        for kind, alert, (start, end) in zip(kinds, track.alerts, times.tolist(), strict=True)
    ]
