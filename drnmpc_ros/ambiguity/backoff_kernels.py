"""Back-offs β_i = Σ_{m<i} sup E[aᵀ Φ w], for every row and step, without an LP.

Eight steps i are handled at once: column `l` of `a` is the direction for the l-th of them.
"""

import math
from typing import Any

import numpy as np

from drnmpc_ros.compiled.algebra import element, largest, total
from drnmpc_ros.compiled.kernel import Struct, Value, inline, kernel
from drnmpc_ros.compiled.matrix import maximum, minimum, sqrt, where
from drnmpc_ros.compiled.structs import struct

LANES = 8
# Shorter sums are cheaper to finish than to bound.
LONG_SUM = 48
# Of the room between the reference and a bound, what a capped back-off may take.
ROOM_SHARE = 0.7


def ball_layout(nx: int) -> np.dtype[Any]:
    """The ambiguity set as the kernels read it; `ambiguity.ball` fills it and explains it."""
    vector, matrix = (nx,), (nx, nx)
    return struct(
        size=int,
        norm=float,
        radius=float,
        is_roomy=int,
        scales=vector,
        mean=vector,
        room_above=vector,
        room_below=vector,
        reach=vector,
        mean_reach=vector,
        half_width=vector,
        span=vector,
        covariance=matrix,
        identity=matrix,
        lanes=(LANES,),
        vertex_count=int,
        vertices=struct(point=vector),
    )


@inline
def dual_norm(ball: Struct, gain: Value) -> Value:
    if ball.norm == 1:
        return largest(gain)
    return sqrt(total(gain * gain)) if ball.norm == 2 else total(gain)


@inline
def knapsack(ball: Struct, gain: Value, room: Value) -> Value:
    """max gainᵀd over 0 ≤ d ≤ room, ‖d‖₁ ≤ ε: spend ε on the best coordinates first."""
    best = largest(gain)
    spent = minimum(total(where(gain == best, room, 0.0)), ball.radius)
    value, left = best * spent, ball.radius - spent
    for _ in range(ball.size - 1):
        gain = where(gain == best, 0.0, gain)
        best = largest(gain)
        spent = minimum(total(where(gain == best, room, 0.0)), left)
        value, left = value + best * spent, left - spent
        if ball.size > 3 and largest(best * left) <= 0:
            break
    return value


@kernel
def water_filling(ball: Struct, gain: Value, room: Value) -> Value:
    """max gainᵀd over 0 ≤ d ≤ room, ‖d‖₂ ≤ ε: d = min(room, level · gain), level rising."""
    level = 0.0 * ball.lanes
    for _ in range(ball.size):
        full = level * gain > room
        left = maximum(ball.radius**2 - total(where(full, room * room, 0.0)), 0.0)
        free = total(where(full, 0.0, gain * gain))
        level = maximum(where(free > 1e-300, sqrt(left / free), 0.0), level)
    return total(gain * minimum(room, level * gain))


@inline
def worst_mean(ball: Struct, a: Value) -> Value:
    """sup E[aᵀw] over the ball: exact for a box and the 1-norm, else an upper bound."""
    gain = abs(a) * ball.scales.T
    room = where(a > 0.0, ball.room_above.T, ball.room_below.T)
    if ball.is_roomy:
        value = ball.radius * dual_norm(ball, gain)
    elif ball.norm == 1:
        value = knapsack(ball, gain, room)
    elif ball.norm == 2:
        value = water_filling(ball, gain, room)
    else:
        value = total(gain * minimum(room, ball.radius))
    if ball.vertex_count:
        outermost = ball.vertices[0].point @ a
        for index in range(1, ball.vertex_count):
            outermost = maximum(outermost, ball.vertices[index].point @ a)
        value = minimum(outermost, value)
    return ball.mean @ a + value


@inline
def worst_variance(ball: Struct, a: Value) -> Value:
    """An upper bound on Var[aᵀw] over the ball."""
    # Moving a sample by d adds (aᵀd) aᵀ(w + ŵ − 2 w̄) to its squared deviation.
    moved = ball.radius * dual_norm(ball, abs(a) * ball.scales.T) * (ball.span @ abs(a))
    half_range = ball.half_width @ abs(a)
    return minimum(total(a * (ball.covariance @ a)) + moved, half_range * half_range)


@inline
def sum_terms(w: Struct, constraint: Struct, first: int, last: int) -> tuple[Value, Value]:
    """The back-offs at the steps `first` to `last`, of a row and of the row opposite to it."""
    ball, stages, is_cvar = w.ball, w.stages, constraint.level < 1
    mean = opposite = variance = tails = rest = 0.0 * ball.lanes
    a = ball.mean.T * mean
    for i in range(last, 0, -1):
        # Here `a` weighs the error at step i, of which the newest part is w_{i−1}.
        if i >= first:
            function = constraint.function[i * constraint.stride]
            direction = constraint.sign * (function.C + function.D @ w.iterate[i].K)
            a += direction.T * where(ball.lanes == i - first, 1.0, 0.0)
        elif i % LANES == 0 and last - i >= LONG_SUM and not is_cvar:
            # By Cauchy-Schwarz, all the older terms together are no larger than this.
            older = sqrt(i * ball.size * abs(total(a * (stages[i].gramian @ a))))
            if largest(older) <= 0.05 * w.tolerance * constraint.scale:
                rest = older
                break
        mean += worst_mean(ball, a)
        if constraint.opposite:
            opposite += worst_mean(ball, -a)
        if is_cvar:
            variance += worst_variance(ball, a)
            tails += total(a * where(a > 0.0, constraint.tail_above.T, constraint.tail_below.T))
        a = stages[i - 1].closed_loop_transposed @ a
    if is_cvar:
        # Two bounds: CVaR is subadditive, and at most the mean plus √(1/α − 1) deviations.
        mean = minimum(tails, mean + sqrt((1 / constraint.level - 1) * variance))
    return mean + rest, opposite + rest


@kernel
def back_off(w: Struct) -> None:
    """Set every row's back-off from the closed-loop matrices."""
    stages, final, ball = w.stages, w.stages[w.horizon], w.ball
    if w.horizon > LONG_SUM:
        widest = ball.identity * ball.mean_reach * ball.mean_reach
        gramian = 0.0 * widest
        for i in range(w.horizon):
            transposed = stages[i].closed_loop_transposed
            gramian = transposed.T @ gramian @ transposed + widest
            stages[i + 1].gramian = gramian
    for r in range(w.row_count):
        constraint = w.constraints[r]
        is_done = constraint.opposite < 0
        for last in range(0 if is_done else constraint.hold, 0, -LANES):
            first = max(last - LANES + 1, 1)
            sums, opposite_sums = sum_terms(w, constraint, first, last)
            for i in range(first, last + 1):
                # A row that has no opposite is its own, and its own value is written last.
                row, opposite = stages[i].rows[r], stages[i].rows[r + constraint.opposite]
                opposite.backoff = element(opposite_sums, i - first) + opposite.extra
                row.backoff = element(sums, i - first) + row.extra
        if not math.isnan(constraint.first_backoff):
            stages[1].rows[r].backoff = constraint.first_backoff
        if constraint.uncapped < constraint.hold:
            room = (
                constraint.bound
                - constraint.function.C @ final.z_ref
                - constraint.function.D @ final.v_ref
            )
            cap = max(ROOM_SHARE * room, stages[constraint.uncapped].rows[r].backoff)
            for i in range(constraint.uncapped + 1, constraint.hold + 1):
                stages[i].rows[r].backoff = min(stages[i].rows[r].backoff, cap)
        for i in range(constraint.hold + 1, w.horizon + 1):
            stages[i].rows[r].backoff = stages[constraint.hold].rows[r].backoff
