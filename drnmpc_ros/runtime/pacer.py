"""Picks the states on which to step: one in each period, whatever their rate."""

import math
from collections import deque

_GAPS_KEPT = 16
# The share of each timing error by which the grid follows a source that has its own clock.
_TRACKING = 0.1


class Pacer:
    """A grid of periods on the states' own time base.

    The step is taken on the state nearest to each grid point, as soon as it arrives. A timer
    would add up to a period of delay instead.
    """

    def __init__(self, dt: float) -> None:
        self._dt = dt
        self._gaps: deque[float] = deque(maxlen=_GAPS_KEPT)
        self._last = math.nan
        self._due = math.nan

    @property
    def interval(self) -> float:
        """The usual time between two states, at most one period."""
        mean = sum(self._gaps) / len(self._gaps) if self._gaps else self._dt
        # Jitter cancels in the mean of many gaps, but not of the first few.
        threshold = 0.9 if len(self._gaps) >= _GAPS_KEPT // 2 else 0.55
        return self._dt if mean > threshold * self._dt else mean

    def observe(self, time: float) -> None:
        """Note the time of a state, whether or not it is stepped on."""
        if time > self._last:
            self._gaps.append(min(time - self._last, 1.5 * self._dt))
        self._last = time

    def restart(self) -> None:
        """Let the next state start a new grid."""
        self._due = math.nan

    def periods_to(self, time: float) -> int:
        """Return how many periods a step at `time` would end: 0 if it is too early."""
        if math.isnan(self._due):
            return 1
        return max(0, 1 + math.floor((time - self._due + self.interval / 2) / self._dt))

    def step_at(self, time: float) -> None:
        """Move the grid past a step at `time`."""
        periods = self.periods_to(time)
        point = self._due + (periods - 1) * self._dt
        error = time - point
        if not (periods and abs(error) <= self._dt / 2):
            point = time
        elif self.interval == self._dt:
            point += _TRACKING * error
        self._due = point + self._dt
