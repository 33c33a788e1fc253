"""The violation rate near a bound, as `simulate`, `run` and `report` all give it."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from drnmpc_ros.learning.series import Flags, Indices

CONFIDENCE = 0.95
_SAME_BURST = 10  # Violations at most this many steps apart may have one cause.
_UNSEEN_BURST = 3  # Few violations say little of how they cluster, so one such burst is assumed.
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
    counts divided by the size of the burst that a typical violation is part of.
    """
    from scipy.special import betaincinv  # Slow to import.

    steps, bursts = 0, [np.zeros(0)]
    for near, violated in runs:
        steps += int((near | violated).sum())
        starts = np.diff(np.flatnonzero(violated), prepend=-np.inf) > _SAME_BURST
        bursts.append(np.diff(np.flatnonzero(starts), append=len(starts)))
    sizes = np.concatenate(bursts)
    count = int(sizes.sum())
    if not steps:
        return ViolationRate(0, 0, np.nan, (0.0, 1.0))
    burst = (sizes @ sizes + _UNSEEN_BURST**2) / (count + _UNSEEN_BURST)
    beyond, within, tail = count / burst, (steps - count) / burst, (1 - CONFIDENCE) / 2
    lower = float(betaincinv(beyond, within + 1, tail)) if beyond else 0.0
    upper = float(betaincinv(beyond + 1, within, 1 - tail)) if within else 1.0
    return ViolationRate(steps, count, count / steps, (lower, upper))


def held_flags(starts: Indices, flags: Flags, count: int) -> Flags:
    """Return the flags in force at each of `count` states.

    Each row of `flags` holds from the state of its number in `starts` until the next row does, so
    a period without a new plan counts as the last plan did.
    """
    padded = np.concatenate([np.zeros((1, *flags.shape[1:]), dtype=bool), flags])
    return padded[np.searchsorted(np.maximum.accumulate(starts), np.arange(count), side="right")]
