"""Lemma 1 for a box without a solver: max mean_l gainᵀd_l, 0 ≤ d_l ≤ rooms_l, mean_l ‖d_l‖ ≤ ε."""

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.ambiguity import Ambiguity


def box_gain(ambiguity: Ambiguity, points: Array, a: Array, radius: float) -> float:
    """The most that the mean of aᵀw over `points` can rise, inside the box around the support."""
    support, scales, norm = ambiguity.support, ambiguity.scales, ambiguity.norm
    used = (a != 0) & (support.upper > support.lower)
    rooms = np.where(a > 0, support.upper - points, points - support.lower) / scales
    gain, rooms = (np.abs(a) * scales)[used], np.maximum(rooms[:, used], 0)
    if norm == 1:
        return _knapsack(gain, rooms.mean(axis=0), radius)
    if norm == 2:
        return _euclidean(gain, rooms, radius)
    # A sample moves along all coordinates at once, and loses each as it meets the box.
    order = np.argsort(rooms, axis=1)
    lengths = np.diff(np.take_along_axis(rooms, order, axis=1), prepend=0.0) / len(rooms)
    slopes = np.cumsum(gain[order][:, ::-1], axis=1)[:, ::-1]
    return _knapsack(slopes.ravel(), lengths.ravel(), radius)


def _knapsack(slopes: Array, lengths: Array, budget: float) -> float:
    order = np.argsort(-slopes)
    return float(
        slopes[order] @ np.diff(np.minimum(np.cumsum(lengths[order]), budget), prepend=0.0)
    )


def _euclidean(gain: Array, rooms: Array, radius: float) -> float:
    """At a price λ of distance, sample l moves by min(rooms_l, τ_l gain). One λ spends ε."""
    from scipy.optimize import brentq  # Slow to import, and the 1-norm does without.

    length = float(np.linalg.norm(gain))
    gain = gain / length
    # For each sample and k: its first k coordinates to meet the box are full, and the rest free.
    order = np.argsort(rooms / gain, axis=1)
    full = np.cumsum(np.take_along_axis(rooms, order, axis=1) ** 2, axis=1)
    free = np.zeros_like(full)
    free[:, :-1] = np.cumsum(gain[order][:, :0:-1] ** 2, axis=1)[:, ::-1]

    def moves(price: float) -> tuple[Array, Array]:
        # τ solves ‖min(rooms / τ, gain)‖ = λ. Each k bounds it from above, and one is exact.
        left = price**2 - free
        squares = np.divide(full, left, out=np.full_like(full, np.inf), where=left > 0)
        d = np.minimum(rooms, np.sqrt(squares.min(axis=1))[:, None] * gain)
        return d, np.sqrt((d * d).sum(axis=1))

    def excess(price: float) -> float:
        return float(moves(price)[1].mean()) - radius

    price = 0.0
    if excess(0.0) > 0:
        price = 1.0 if excess(1.0) >= 0 else brentq(excess, 0.0, 1.0, xtol=1e-10)
    d, distances = moves(price)
    # The dual value, in which an error of the price counts only to second order.
    return length * float(price * radius + (d @ gain - price * distances).mean())
