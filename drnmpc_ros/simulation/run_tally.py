"""The figures of a simulated run, kept up as it goes."""

from collections import Counter, deque
from typing import Any

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.runtime.step_record import STOPPED, StepRecord

_TIMINGS_KEPT = 100_000  # A run may have no end.


class RunTally:
    """Takes the controller's records and the plant's true states."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.state = problem, problem.initial_state
        self.periods = 0
        self.last: StepRecord | None = None
        self._statuses: Counter[str] = Counter()
        self._steps = self._missed = 0
        self._violations = np.zeros(len(problem.constraints.state), int)
        self._timings: deque[tuple[float, float]] = deque(maxlen=_TIMINGS_KEPT)

    def add_step(self, record: StepRecord) -> None:
        if record.status == STOPPED:
            return
        self.last = record
        self._statuses[record.status] += 1
        if record.is_step:
            self._steps += 1
            self._missed += record.skipped
            self._timings.append((record.solve_time, record.latency))

    def add_period(self, state: Array) -> None:
        constraints = self.problem.constraints.state
        self.state, self.periods = state, self.periods + 1
        self._violations += constraints.F @ state > constraints.f

    def summary(self) -> dict[str, Any]:
        """Plain data. Times are in seconds, and None where there was no step."""
        problem, last = self.problem, self.last
        timings = np.array(self._timings).reshape(-1, 2).T
        return {
            "problem": problem.origin,
            "duration": round(self.periods * problem.dt, 9),
            "periods": self.periods,
            "steps": self._steps,
            "statuses": dict(self._statuses),
            "missed_periods": self._missed,
            "state_names": list(problem.model.state_names),
            "initial_state": problem.initial_state.tolist(),
            "final_state": self.state.tolist(),
            "reference": (last.reference if last else problem.reference.state).tolist(),
            "crossings": dict(
                zip(problem.constraints.state.names, self._violations.tolist(), strict=True)
            ),
            "initial_sample_count": len(problem.ambiguity.samples),
            "sample_count": last.sample_count if last else len(problem.ambiguity.samples),
            "radius": last.radius if last else problem.ambiguity.radius,
            "solve_time": _spread(timings[0]),
            "latency": _spread(timings[1]),
        }


def _spread(values: Array) -> dict[str, float] | None:
    if not len(values):
        return None
    return {"median": float(np.median(values)), "max": float(values.max())}
