"""The violation rate near a bound, as `simulate`, `run` and `report` all give it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.learning.series import Flags, Indices
from drnmpc_ros.problem.constraints import Constraints

CONFIDENCE = 0.95
# Few violations say little of how they cluster, so one burst of this size is assumed besides them.
# The upper end assumes a longer one, as a rate that is too low is the worse mistake.
_UNSEEN_BURSTS = (3, 8)
# With fewer violations to be expected at the level, seeing none is no evidence.
_FEWEST_EXPECTED = 3


@dataclass(frozen=True)
class ViolationRate:
    """Of the `steps` near a bound, the share that violated it. It is NaN if there were none."""

    steps: int
    violations: int
    rate: float
    interval: tuple[float, float]
    """At 95% confidence."""

    def outcome(self, level: float) -> str:
        """Return `kept`, `unchecked`, `doubtful` or `broken`, for a chance constraint's level."""
        if self.rate > level:
            return "broken" if self.interval[0] > level else "doubtful"
        return "kept" if self.steps * level >= _FEWEST_EXPECTED else "unchecked"


def violation_rate(runs: Iterable[tuple[Flags, Flags]]) -> ViolationRate:
    """Take, for each run, which of its states were near the bound and which violated it.

    A violation always counts as near. The interval is that of Clopper and Pearson, with both
    counts divided by the factor by which runs of violations raise the variance of batches.
    """
    from scipy.special import betaincinv  # Slow to import.

    counted = np.concatenate([np.zeros(0, bool), *(beyond[near | beyond] for near, beyond in runs)])
    steps, count = len(counted), int(counted.sum())
    if not steps:
        return ViolationRate(0, 0, np.nan, (0.0, 1.0))
    starts = np.arange(0, steps, math.ceil(2 * math.sqrt(steps)))
    deviations = np.add.reduceat(counted - count / steps, starts)
    variance, if_independent = deviations @ deviations, count * (1 - count / steps)
    low, high = (max((variance + b**2) / (if_independent + b), 1.0) for b in _UNSEEN_BURSTS)
    within, tail = steps - count, (1 - CONFIDENCE) / 2
    lower = float(betaincinv(count / low, within / low + 1, tail)) if count else 0.0
    upper = float(betaincinv(count / high + 1, within / high, 1 - tail)) if within else 1.0
    return ViolationRate(steps, count, count / steps, (lower, upper))


def violations(constraints: Constraints, states: Array, outputs: Array) -> Flags:
    """Return T × `with_margins`: whether each constraint is violated at the end of each period.

    `states` (T × nx) are those at the end of each period, `outputs` (T × ny) those at its start.
    So the outputs after the last period are not known, and count as no violation.
    """
    on_outputs = np.zeros((len(states), len(constraints.outputs)), dtype=bool)
    with np.errstate(all="ignore"):  # What is not a number violates every constraint.
        if len(constraints.outputs):
            on_outputs[:-1] = ~(constraints.output_values(outputs[1:]) <= constraints.outputs.f)
        return np.hstack([~(states @ constraints.state.F.T <= constraints.state.f), on_outputs])


def held_flags(starts: Indices, flags: Flags, count: int) -> Flags:
    """Return the flags in force at each of `count` states.

    Each row of `flags` holds from the state of its number in `starts` until the next row does, so
    a period without a new plan counts as the last plan did.
    """
    padded = np.concatenate([np.zeros((1, *flags.shape[1:]), dtype=bool), flags])
    return padded[np.searchsorted(np.maximum.accumulate(starts), np.arange(count), side="right")]
