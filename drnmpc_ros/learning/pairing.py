"""Finds the residuals w = x⁺ − f_d(x, u) in a stream of states and commands."""

import math
from collections import Counter, deque
from dataclasses import dataclass

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.control.delay_line import DelayLine
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.runtime.pacer import Pacer


@dataclass(frozen=True)
class _State:
    x: Array
    time: float
    arrival: float


@dataclass(frozen=True)
class _Period:
    end: float
    predicted: Array


class Pairing:
    """Takes states and commands in the order of their arrival.

    A period starts at the state that a command answers, and ends at the state nearest to `dt`
    later. It gives a residual only if that state is within `tolerance` periods of its time, and
    the input was known and held throughout. So none spans a gap, a clock jump or a deactivation.

    Commands have no stamp, so they are placed by arrival. In `lockstep`, only the order counts.
    """

    def __init__(
        self, model: Model, delay: float = 0.0, tolerance: float = 0.25, lockstep: bool = False
    ) -> None:
        self._model, self._slack = model, tolerance * model.dt
        self._patience = math.inf if lockstep else model.dt / 2
        self._line, self._pacer = DelayLine(model, delay), Pacer(model.dt)
        self._state: _State | None = None
        self._late: tuple[Array, float] | None = None
        self._start, self._input = -math.inf, np.zeros(model.nu)
        self._open: deque[_Period] = deque()
        self.skipped: Counter[str] = Counter()
        """Periods that had a command and gave no residual, by cause."""

    def add_state(self, x: Array, time: float, arrival: float) -> list[Array]:
        """Take a state measured at `time`, and return the residuals that it completes."""
        before, self._state = self._state, _State(x, time, arrival)
        if before is not None and time == before.time:
            self._state = before
            return []
        if before is not None and time < before.time:
            self.interrupt("clock jump")
            return []
        self._pacer.observe(time)
        late, self._late = self._late, None
        if late is not None and arrival - late[1] > self._slack:
            self.interrupt("late command")
            return []
        residuals = []
        while self._open and time >= self._open[0].end - min(self._pacer.interval / 2, self._slack):
            period = self._open.popleft()
            nearest = self._state
            if before is not None and period.end - before.time < time - period.end:
                nearest = before
            if abs(nearest.time - period.end) <= self._slack:
                residuals.append(self._model.difference(nearest.x, period.predicted))
            else:
                self.skipped["gap"] += 1
        if late is not None:
            # It came just before this state, so it acts in the period that starts here.
            self._start_period(self._state, late[0])
        return residuals

    def add_command(self, u: Array, arrival: float) -> None:
        """Take a command at the time it was sent to the plant."""
        if self._state is None:
            return
        if arrival - self._state.arrival <= self._patience:
            self._start_period(self._state, u)
            return
        if self._late is not None:
            self.interrupt("late command")
        self._late = u, arrival

    def interrupt(self, cause: str) -> None:
        """Give up the periods under way."""
        self.skipped[cause] += len(self._open)
        self._open.clear()
        self._line.clear()
        self._late, self._start = None, -math.inf

    def _start_period(self, state: _State, u: Array) -> None:
        dt, since = self._model.dt, state.time - self._start
        if since < dt - self._slack:
            if not np.array_equal(u, self._input):
                self.interrupt("input changed within the period")
                # What follows in this period must not start another.
                self._start, self._input = state.time - since, np.full_like(u, np.nan)
            return
        if since > dt + self._slack:
            self._line.clear()
        self._start, self._input = state.time, u
        self._line.push(u)
        if self._line.is_full:
            self._open.append(_Period(state.time + dt, self._line.advance(state.x)))
