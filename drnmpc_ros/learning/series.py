"""Values over time, and the searches that the analysis makes in them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drnmpc_ros.arrays import Array

Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Series:
    """One row of `values` for each of the rising `times`, in seconds."""

    times: Array
    values: Array

    @classmethod
    def empty(cls, width: int) -> "Series":
        return cls(np.zeros(0), np.zeros((0, width)))

    def __len__(self) -> int:
        return len(self.times)

    def rows_between(self, start: float, end: float) -> slice:
        return slice(np.searchsorted(self.times, start), np.searchsorted(self.times, end, "right"))

    def between(self, start: float, end: float) -> "Series":
        rows = self.rows_between(start, end)
        return Series(self.times[rows], self.values[rows])

    def near(self, times: Array, tolerance: float) -> Array:
        """The row nearest to each time; NaN where none lies within `tolerance`."""
        if not len(self):
            return np.full((len(times), self.values.shape[1]), np.nan)
        rows = nearest(self.times, times)
        is_near = np.abs(self.times[rows] - times) <= tolerance
        return np.where(is_near[:, None], self.values[rows], np.nan)

    def held_at(self, times: Array) -> Array:
        """The last row at or before each time; NaN before the first."""
        padded = np.vstack([np.full(self.values.shape[1], np.nan), self.values])
        return padded[np.searchsorted(self.times, times, side="right")]


def nearest(rising: Array, wanted: Array) -> Indices:
    """The index in `rising` of the value nearest to each wanted one."""
    return np.searchsorted((rising[:-1] + rising[1:]) / 2, wanted)


def one_each_period(times: Array, dt: float) -> tuple[Indices, Array]:
    """The index of the time nearest to each multiple of dt from the first, and that multiple."""
    phases = (times - times[0]) / dt
    periods = np.unique(np.round(phases))
    rows, first = np.unique(nearest(phases, periods), return_index=True)
    return rows, periods[first]


def usual_interval(times: Array) -> float:
    """The median step between distinct times; infinite if there is none."""
    steps = np.diff(times)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else np.inf


def state_interval(times: Array, dt: float) -> float:
    """The usual interval, or `dt` for a source at that rate that has lost most of its states."""
    usual = usual_interval(times)
    if dt < usual < np.inf and np.mean(np.abs(np.diff(times) - dt) < 0.05 * dt) >= 0.2:
        return dt
    return usual


def pair_up(sent: Array, times: Array, dt: float) -> bool:
    """Whether commands and states come at one rate, so that each command answers a state."""
    return len(times) > 1 and usual_interval(sent) > 0.75 * usual_interval(times) > 0.5 * dt


def answered_times(sent: Array, times: Array, dt: float) -> Array:
    """For each command, the time of the state that it answers; its own if they do not pair up."""
    if not pair_up(sent, times, dt):
        return sent.copy()
    interval = usual_interval(times)
    answered = np.searchsorted(times, sent + 0.05 * interval, side="right") - 1
    recent = (answered >= 0) & (sent - times[answered] < interval)
    return np.maximum.accumulate(np.where(recent, times[answered], sent))


def runs(flags: Flags) -> list[tuple[int, int]]:
    """The first and last index of each stretch of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return list(zip(edges[::2].tolist(), (edges[1::2] - 1).tolist(), strict=True))
