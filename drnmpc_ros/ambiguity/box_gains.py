"""Lemma 1 for a box without a solver: max mean_l gainᵀd_l, 0 ≤ d_l ≤ limits_l, mean_l ‖d_l‖ ≤ ε."""

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.ambiguity import Ambiguity


def box_gain(ambiguity: Ambiguity, points: Array, a: Array, radius: float) -> float:
    """The most that the mean of aᵀw over `points` can rise, inside the box around the support."""
    support, scales, norm = ambiguity.support, ambiguity.scales, ambiguity.norm
    used = (a != 0) & (support.upper > support.lower)
    limits = np.where(a > 0, support.upper - points, points - support.lower) / scales
    gain, limits = (np.abs(a) * scales)[used], np.maximum(limits[:, used], 0)
    if norm == 1:
        return _knapsack(gain, limits.mean(axis=0), radius)
    if norm == 2:
        return _euclidean(gain, limits, radius)
    # A sample moves along all coordinates at once, and loses each as it meets the box.
    order = np.argsort(limits, axis=1)
    lengths = np.diff(np.take_along_axis(limits, order, axis=1), prepend=0.0) / len(limits)
    slopes = np.cumsum(gain[order][:, ::-1], axis=1)[:, ::-1]
    return _knapsack(slopes.ravel(), lengths.ravel(), radius)


def window_gain(ambiguity: Ambiguity, terms: Array, distance: float) -> Array:
    """The most that Σ_m terms_mᵀ w_m rises when the w_m move by `distance` in all.

    `terms` is directions × disturbances × nx. Each w_m starts at the sample mean and stays in the
    box around the support. The result is exact for the 1-norm, and an upper bound otherwise.
    """
    support, scales, mean = ambiguity.support, ambiguity.scales, ambiguity.samples.mean(axis=0)
    movable = support.upper > support.lower
    lengths = np.where(terms > 0, support.upper - mean, mean - support.lower).clip(0) / scales
    slopes, lengths = (each.reshape(len(terms), -1) for each in (np.abs(terms) * scales, lengths))
    order = np.argsort(-slopes, axis=1)
    # A move of length 1 in the metric's own norm is at most this long in the 1-norm.
    budget = distance * movable.sum() ** (1 - 1 / ambiguity.norm)
    spent = np.minimum(np.take_along_axis(lengths, order, 1).cumsum(axis=1), budget)
    hindered = (np.take_along_axis(slopes, order, 1) * np.diff(spent, prepend=0.0)).sum(axis=1)
    return np.minimum(hindered, distance * ambiguity.dual_norm(terms * movable).max(axis=1))


def _knapsack(slopes: Array, lengths: Array, budget: float) -> float:
    order = np.argsort(-slopes)
    return float(
        slopes[order] @ np.diff(np.minimum(np.cumsum(lengths[order]), budget), prepend=0.0)
    )


def _euclidean(gain: Array, limits: Array, radius: float) -> float:
    """At a multiplier λ, sample l moves by min(limits_l, τ_l gain). One λ spends ε."""
    from scipy.optimize import brentq  # Slow to import, and the 1-norm does without.

    length = float(np.linalg.norm(gain))
    gain = gain / length
    # For each sample and k: its first k coordinates to meet the box are full, and the rest free.
    order = np.argsort(limits / gain, axis=1)
    full = np.cumsum(np.take_along_axis(limits, order, axis=1) ** 2, axis=1)
    free = np.zeros_like(full)
    free[:, :-1] = np.cumsum(gain[order][:, :0:-1] ** 2, axis=1)[:, ::-1]

    def moves(multiplier: float) -> tuple[Array, Array]:
        # τ solves ‖min(limits / τ, gain)‖ = λ. Each k bounds it from above, and one is exact.
        left = multiplier**2 - free
        squares = np.divide(full, left, out=np.full_like(full, np.inf), where=left > 0)
        d = np.minimum(limits, np.sqrt(squares.min(axis=1))[:, None] * gain)
        return d, np.sqrt((d * d).sum(axis=1))

    def excess(multiplier: float) -> float:
        return float(moves(multiplier)[1].mean()) - radius

    multiplier = 0.0
    if excess(0.0) > 0:
        multiplier = 1.0 if excess(1.0) >= 0 else brentq(excess, 0.0, 1.0, xtol=1e-10)
    d, distances = moves(multiplier)
    # The dual value, in which an error of the multiplier counts only to second order.
    return length * float(multiplier * radius + (d @ gain - multiplier * distances).mean())
