"""Exact worst cases of aᵀw over the ball, for any support and norm (Lemma 1)."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from drnmpc_ros.ambiguity.box_gains import box_gain
from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.ambiguity import Ambiguity

if TYPE_CHECKING:
    from drnmpc_ros.ambiguity.transport import TransportProgram


def tail_weights(count: int, level: float) -> Array:
    """The weights that make the CVaR of `count` values, sorted from the largest down."""
    return np.diff(np.minimum(np.arange(count + 1) / (count * level), 1.0))


def empirical_cvar(values: Array, level: float) -> Array:
    """The mean of the largest share `level` of the values, along the last axis."""
    if level == 1:
        return values.mean(axis=-1)
    return np.sort(values, axis=-1)[..., ::-1] @ tail_weights(values.shape[-1], level)


class WorstCase:
    """sup CVaR_level(aᵀw) over the ball; at level 1 that is the worst-case mean."""

    def __init__(self, ambiguity: Ambiguity, radius: float, level: float = 1.0) -> None:
        self._ambiguity, self._radius, self._level = ambiguity, radius, level
        support = ambiguity.support
        self._movable = support.upper > support.lower
        self._is_box = support.is_box

    def along(self, a: Array) -> float:
        """The exact value. A conic program is solved only where no closed form applies."""
        ambiguity, support, level = self._ambiguity, self._ambiguity.support, self._level
        values, effective = ambiguity.samples @ a, a * self._movable
        gain = self._radius / level * float(ambiguity.dual_norm(effective))
        unhindered = float(empirical_cvar(values, level)) + gain
        if gain == 0:
            return unhindered
        if self._is_box and np.count_nonzero(effective) == 1:
            return min(unhindered, float(np.maximum(a * support.lower, a * support.upper).sum()))
        if self._is_box and level == 1:
            return float(values.mean()) + box_gain(ambiguity, ambiguity.samples, a, self._radius)
        worst_first = ambiguity.samples[np.argsort(-values)]
        distances = self.reach_along(worst_first, self._steepest(effective)[None])
        if tail_weights(len(values), level) @ np.minimum(distances, 1e300) >= self._radius / level:
            return unhindered
        return self._program.solve(a)[0]

    def reach_along(self, points: Array, moves: Array) -> Array:
        """How many times each point can make its move before it leaves the support."""
        support = self._ambiguity.support
        slacks, speeds = np.maximum(support.h - points @ support.H.T, 0), moves @ support.H.T
        slacks, speeds = np.broadcast_arrays(slacks, speeds)
        times = np.divide(slacks, speeds, out=np.full(slacks.shape, np.inf), where=speeds > 1e-300)
        return times.min(axis=1)

    def _steepest(self, a: Array) -> Array:
        """The move of length 1 that raises aᵀw most."""
        scales, norm = self._ambiguity.scales, self._ambiguity.norm
        gain = a * scales / np.abs(a * scales).max()
        if norm == 2:
            return scales * gain / np.linalg.norm(gain)
        best = np.arange(len(a)) == np.abs(gain).argmax() if norm == 1 else True
        return scales * np.sign(gain) * best

    @cached_property
    def _program(self) -> "TransportProgram":
        from drnmpc_ros.ambiguity.transport import TransportProgram  # Boxes rarely need it.

        samples = self._ambiguity.samples
        weights = np.full(len(samples), 1 / len(samples))
        return TransportProgram(self._ambiguity, self._radius, self._level, samples, weights)
