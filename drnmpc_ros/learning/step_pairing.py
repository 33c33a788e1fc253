"""Finds the periods in the controller's own records, whenever their messages arrive."""

from collections import deque
from typing import NamedTuple

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.learning.periods import Periods, TimedState

_APPLIED_KEPT = 2000


class Answer(NamedTuple):
    """A state and the command that the controller answered it with. Times are in seconds."""

    state: TimedState
    u: Array
    elapsed: float
    """The controller's own count of periods, times dt."""
    latency: float


class _Applied(NamedTuple):
    u: Array
    after: float  # the time of the last state that arrived before it
    arrival: float


class StepPairing:
    """A period runs from one step of the controller to the next.

    With `expects_applied`, the plant repeats what it applied. A repeated command is recognised by
    its value; only one that the plant has changed has to be placed by arrival.
    """

    def __init__(self, periods: Periods, expects_applied: bool) -> None:
        self._periods, self._expects_applied = periods, expects_applied
        self._dt = periods.model.dt
        self._last: Answer | None = None
        self._applied: deque[_Applied] = deque(maxlen=_APPLIED_KEPT)

    def add_applied(self, u: Array, after: float, arrival: float) -> None:
        """Take an applied command, which arrived behind the state of the time `after`."""
        if self._expects_applied:
            self._applied.append(_Applied(u, after, arrival))

    def add_step(self, step: Answer) -> list[Array]:
        """Take a step, and return the residual of the period that it ends."""
        first, self._last, periods = self._last, step, self._periods
        if first is None:
            return []
        if not (step.state.time > first.state.time and step.elapsed > first.elapsed):
            periods.skip("clock jump")
            periods.forget_commands()
            self._applied.clear()
            return []
        u, cause = self._applied_in(first, step) if self._expects_applied else (first.u, "")
        if first.latency > self._dt / 2:
            u, cause = None, "late command"
        periods.command(u, first.state.time)
        count = round(min((step.elapsed - first.elapsed) / self._dt, 1e9))
        if count > 1 or cause:
            periods.skip("gap" if count > 1 else cause, max(count, 1))
            return []
        return periods.close(first.state, step.state)

    def interrupt(self, cause: str) -> None:
        """Give up the period under way."""
        self._periods.skip(cause, self._last is not None)
        self._periods.forget_commands()
        self._last = None
        self._applied.clear()

    def _applied_in(self, first: Answer, last: Answer) -> tuple[Array | None, str]:
        """Return the input of the period, or why it is not known."""
        margin = self._periods.interval / 2
        begin, end = first.state.time - margin, last.state.time - margin
        waiting = list(self._applied)
        placed = [each for each in waiting if begin <= each.after < end]
        same = next((k for k, each in enumerate(waiting) if _is_same(each.u, first.u)), None)
        is_late = same is not None and (
            waiting[same].after >= end
            and waiting[same].arrival - first.state.arrival > self._dt / 2
        )
        later = waiting if same is None or is_late else waiting[same + 1 :]
        self._applied.clear()
        self._applied.extend(
            each for each in later if each.after >= end or _is_same(each.u, last.u)
        )
        is_alone = all(_is_same(each.u, first.u) or _is_same(each.u, last.u) for each in placed)
        if same is not None and is_alone and not is_late:
            return first.u, ""
        changed = [each.u for each in placed if not _is_same(each.u, last.u)]
        if not changed:
            return None, "late command" if is_late else "not applied"
        if not all(_is_same(u, changed[0]) for u in changed):
            return None, "input changed within the period"
        return changed[0], ""


def _is_same(one: Array, other: Array) -> bool:
    """Up to the rounding of a message with 32-bit numbers."""
    return bool((np.abs(one - other) <= 2e-7 * np.abs(other)).all())
