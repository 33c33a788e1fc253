"""Residuals w = x⁺ − f_d(x, u) from a log at any rate, and never across a gap."""

from dataclasses import dataclass, replace

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.errors import InputError
from drnmpc_ros.files.logs import Log
from drnmpc_ros.learning.series import (
    Flags,
    Indices,
    Series,
    nearest,
    state_interval,
    usual_interval,
)
from drnmpc_ros.problem.models.model import Model

# Shares of dt.
_JITTER = 0.25  # two states further than this from one period apart make no pair
_SAME_RATE = 0.05  # a log this near to dt is taken to be sampled at dt
_ROUNDING = 1e-4  # of times written with few digits, or counted from 1970
_STALE_INPUT = 5  # usual intervals after which nobody knows what the actuator did


@dataclass(frozen=True, eq=False)
class Residuals(Series):
    """One residual for each usable period, at the time when that period ends."""

    log_interval: float
    gaps: int

    def between(self, start: float, end: float) -> "Residuals":
        rows = self.rows_between(start, end)
        return replace(self, times=self.times[rows], values=self.values[rows])


def find_residuals(model: Model, log: Log, delay: float = 0.0) -> Residuals:
    """Cut the log into periods that do not overlap. An input acts `delay` seconds after its time.

    Raises:
        InputError: if the log's rate cannot give states one period apart.
    """
    states, inputs = _in_order(log, model.dt)
    inputs = Series(inputs.times + delay, inputs.values)
    interval = state_interval(states.times, model.dt)
    _check_rate(model, interval, log.origin)
    at_rate = interval > (1 - _SAME_RATE) * model.dt
    gap_after = np.diff(states.times) > max(1.5 * interval, _JITTER * model.dt)
    first, last = _periods(states.times, gap_after, inputs, model.dt, at_rate)
    begin, end = states.times[first], states.times[last]
    x = states.values[first]
    with np.errstate(all="ignore"):
        predicted = _predict(model, x, inputs, begin, end, at_rate) if len(x) else x
        w = model.difference(states.values[last], predicted)
    finite = np.isfinite(w).all(axis=1)
    return Residuals(end[finite], w[finite], interval, int(gap_after.sum()))


def _in_order(log: Log, dt: float) -> tuple[Series, Series]:
    """Rising times. Where a table's clock starts again, as in joined runs, that is a gap."""
    times, rows = log.times, np.arange(len(log.times))
    if log.input_times is not log.times:
        rows = rows[np.diff(times, append=np.inf) > 0]
        return Series(times[rows], log.states[rows]), Series(log.input_times, log.inputs)
    if (np.diff(times) < 0).sum() > (np.diff(times) > 0).sum():  # newest first
        times, rows = times[::-1], rows[::-1]
    steps = np.diff(times, prepend=times[:1])
    times = times + np.cumsum(np.where(steps < 0, 10 * dt - steps, 0.0))
    distinct = np.diff(times, append=np.inf) > 0
    times, rows = times[distinct] - times[0], rows[distinct]
    return Series(times, log.states[rows]), Series(times, log.inputs[rows])


def _check_rate(model: Model, interval: float, origin: str) -> None:
    if not np.isfinite(interval):
        raise InputError(f"{origin}: needs states at two or more times")
    found = f"{origin}: has a state every {interval:.4g} s"
    if interval > (1 + _SAME_RATE) * model.dt:
        raise InputError(
            f"{found}, and dt is {model.dt:g} s. Log faster or raise dt; "
            "if the time is not in seconds, give --time-unit"
        )
    miss = abs(round(model.dt / interval) * interval / model.dt - 1)
    if miss > (_SAME_RATE if model.is_discrete else _JITTER):
        raise InputError(
            f"{found}, so no two lie dt = {model.dt:g} s apart. Make dt a multiple of that"
        )


def _periods(
    times: Array, gap_after: Flags, inputs: Series, dt: float, at_rate: bool
) -> tuple[Indices, Indices]:
    """The first and the last state of each period."""
    rows, slack = np.arange(len(times)), _ROUNDING * dt
    following = nearest(times, times + dt)
    stretch = np.concatenate([[0], np.cumsum(gap_after)])
    usable = (stretch[following] == stretch) & (abs(times[following] - times - dt) <= _JITTER * dt)
    age = times - Series(inputs.times, inputs.times[:, None]).held_at(times + slack)[:, 0]
    usable &= age <= _STALE_INPUT * max(usual_interval(inputs.times), dt)
    if at_rate:
        usable &= following == rows + 1
        return rows[usable], following[usable]
    changes = inputs.times[1:][np.diff(inputs.values, axis=0).any(axis=1)]
    starts, row, chained = [], 0, False
    while row < len(times):
        if usable[row] and not chained:
            # An input that is held for a period shows where the controller's periods begin.
            low, high = np.searchsorted(changes, times[row] + np.array([-slack, dt - slack]))
            if high - low == 1:
                row = max(row, int(np.searchsorted(times, changes[low] - slack)))
        chained = row < len(times) and bool(usable[row])
        if chained:
            starts.append(row)
        row = int(following[row]) if chained else row + 1
    return rows[starts], following[starts]


def _predict(
    model: Model, x: Array, inputs: Series, begin: Array, end: Array, at_rate: bool
) -> Array:
    """f_d under the mean input, plus the effect of what the controller will never meet.

    That is an input which changes within the period, and states not exactly dt apart. Both are
    integrated finely and taken as a difference, so that f_d's own error stays in the residual.
    """
    slack = _ROUNDING * model.dt
    held = np.searchsorted(inputs.times, begin + slack, side="right") - 1
    count = np.searchsorted(inputs.times, end - slack) - held
    edges = np.append(inputs.times, np.inf)
    # At dt, a late stamp is no proof of a late sample, and the controller meets both alike.
    stretch = model.dt / (end - begin) if at_rate else np.ones(len(x))

    def piece(number: int) -> tuple[Indices, Array, Array]:
        rows = np.flatnonzero(count > number)
        index = held[rows] + number
        start = edges[index] if number else begin[rows]
        stop = np.where(count[rows] > number + 1, edges[index + 1], end[rows])
        return rows, inputs.values[index], (stop - start) / (end - begin)[rows]

    mean = np.zeros((len(x), model.nu))
    for rows, u, share in map(piece, range(count.max())):
        mean[rows] += share[:, None] * u
    predicted = model.step(x, mean)
    if model.is_discrete or (at_rate and count.max() == 1):
        return predicted
    actual, nominal = x.copy(), x.copy()
    for rows, u, share in map(piece, range(count.max())):
        duration = share * ((end - begin) * stretch)[rows]
        actual[rows] = _flow(model, actual[rows], u, duration)
        nominal[rows] = _flow(model, nominal[rows], mean[rows], share * model.dt)
    return predicted + actual - nominal


def _flow(model: Model, x: Array, u: Array, durations: Array) -> Array:
    return model.flow(x.T, u.T, durations[None]).reshape(model.nx, -1).T  # type: ignore[arg-type]
