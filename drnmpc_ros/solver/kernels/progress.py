"""What happens between two QPs: measuring the iterate, and moving it."""

import math

from drnmpc_ros.compiled.algebra import largest, total
from drnmpc_ros.compiled.kernel import Struct, Value, inline, kernel
from drnmpc_ros.compiled.matrix import maximum, rint
from drnmpc_ros.solver.kernels.active_set import ACTIVE, EXCEEDED, INACTIVE
from drnmpc_ros.solver.kernels.riccati import sweep_gradient

# Of an active row's spring, relative to the cost: stiff, yet far from the rounding error.
STIFFNESS = 1e7


@inline
def wrapped(w: Struct, error: Value) -> Value:
    return error - w.period * rint(error * w.inverse_period)


@kernel
def shift(w: Struct) -> float:
    """Move the plan on by `periods`, repeating its end, and start it at the measured state.

    Return the scaled distance of that state from where the plan expected it.
    """
    N = w.horizon
    surprise, error = w.measured - w.iterate[min(w.periods, N)].z, w.measured - w.stages[0].z_ref
    # A measured angle may have wrapped since the plan was made.
    turns = w.period * rint(surprise * w.inverse_period)
    for i in range(N + 1):
        later, later_input = min(i + w.periods, N), min(i + w.periods, N - 1)
        w.iterate[i].z = w.iterate[later].z + turns
        stage = w.stages[i]
        if i < N:
            w.iterate[i].v = w.iterate[later_input].v
            stage.costate = w.stages[later_input].costate
        stage.merit_weight = 0.0 * w.offset
        for r in range(stage.first_row, stage.end_row):
            row = stage.rows[r]
            source = w.stages[later if r < w.stages[later].end_row else later_input].rows[r]
            row.mode, row.multiplier, row.merit_weight = source.mode, source.multiplier, 0.0
    w.iterate[0].z = w.measured
    w.z_scale, w.v_scale, w.cost_scale = w.least_z_scale, w.least_v_scale, w.least_cost_scale
    distances = abs(surprise - turns) / maximum(abs(wrapped(w, error)), w.z_scale)
    return largest(distances) + 0 * total(distances)


@kernel
def evaluate(w: Struct) -> float:
    """Set the cost, its gradient and the defects of a linearised iterate; return its merit."""
    cost = violation = 0.0
    for i in range(w.horizon + 1):
        stage, z, v = w.stages[i], w.iterate[i].z, w.iterate[i].v
        error = wrapped(w, z - stage.z_ref)
        if i < w.horizon:
            stage.q, stage.r = error @ w.Q, (v - stage.v_ref) @ w.R
            stage.defect = stage.f + w.offset - w.iterate[i + 1].z
        else:
            stage.q = error @ w.Qf
        cost += stage.q @ error + stage.r @ (v - stage.v_ref)
        violation += stage.merit_weight @ abs(stage.defect)
        for r in range(stage.first_row, stage.end_row):
            row, limit = stage.rows[r], w.limits[r]
            excess = limit.C @ z + limit.D @ v + row.backoff - limit.bound
            violation += row.merit_weight * max(excess, 0.0)
    w.cost = cost
    return 0.5 * cost + violation


@kernel
def rescale(w: Struct) -> None:
    """Let the scales grow with the plan, so that tolerances and penalties keep their meaning."""
    z_scale, v_scale = w.z_scale, w.v_scale
    for i in range(w.horizon):
        z_scale = maximum(abs(wrapped(w, w.iterate[i].z - w.stages[i].z_ref)), z_scale)
        v_scale = maximum(abs(w.iterate[i].v - w.stages[i].v_ref), v_scale)
    w.z_scale, w.v_scale, w.cost_scale = z_scale, v_scale, max(w.cost, w.cost_scale)
    for r in range(w.row_count):
        limit = w.limits[r]
        limit.scale = abs(limit.C) @ z_scale + abs(limit.D) @ v_scale
        # A chance constraint counts every crossing, even one by the solver's tolerance.
        limit.bound = limit.stated_bound - (limit.level < 1) * 2 * w.tolerance * limit.scale
        limit.penalty = limit.price * w.cost_scale / limit.scale
        limit.stiffness = STIFFNESS * w.cost_scale / limit.scale**2


@kernel
def infeasibility(w: Struct) -> float:
    """Set each row's excess. Return the largest scaled defect, or error of a row in its mode."""
    defects, error, check = 0.0 * w.offset, 0.0, w.cost
    for i in range(w.horizon + 1):
        stage, z, v = w.stages[i], w.iterate[i].z, w.iterate[i].v
        defects = maximum(abs(stage.defect), defects)
        check += total(stage.defect) + total(total(w.iterate[i].K))
        for r in range(stage.first_row, stage.end_row):
            row, limit = stage.rows[r], w.limits[r]
            row.excess = limit.C @ z + limit.D @ v + row.backoff - limit.bound
            check += row.excess
            off = abs(row.excess) if row.mode == ACTIVE else row.excess
            error = max(error, (-off if row.mode == EXCEEDED else off) / limit.scale)
    return max(error, largest(defects / w.z_scale)) if math.isfinite(check) else math.nan


@kernel
def stationarity(w: Struct) -> float:
    """Estimate the next step's scaled size from the last QP's factors, without solving it."""
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row = stage.rows[r]
            row.force = w.limits[r].penalty if row.mode == EXCEEDED else row.multiplier
            if row.mode == INACTIVE:
                row.force = 0.0
    sweep_gradient(w, 0.0)
    size = 0.0 * w.v_scale
    for i in range(w.horizon):
        size = maximum(size, abs(w.stages[i].feedforward))
    return largest(size / w.v_scale) if math.isfinite(total(w.stages[0].p)) else math.nan


@kernel
def begin_search(w: Struct) -> float:
    """Weigh the merit function so that the QP's step descends. Return the step's scaled size."""
    violation = slope = 0.0
    dz, dv = 0.0 * w.z_scale, 0.0 * w.v_scale
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        stage.z_start, stage.v_start = w.iterate[i].z, w.iterate[i].v
        dz, dv = maximum(abs(stage.dz), dz), maximum(abs(stage.dv), dv)
        # Powell's rule: each weight stays above its multiplier, and forgets slowly.
        needed = 1.5 * abs(stage.costate)
        stage.merit_weight = maximum(needed, 0.5 * (stage.merit_weight + needed))
        defects = stage.merit_weight @ abs(stage.defect)
        violation += defects
        slope += stage.q @ stage.dz + stage.r @ stage.dv - defects
        for r in range(stage.first_row, stage.end_row):
            row = stage.rows[r]
            weight = max(1.5 * row.multiplier, 0.5 * (row.merit_weight + 1.5 * row.multiplier))
            row.merit_weight = min(weight, w.limits[r].penalty)
            violation += row.merit_weight * max(row.excess, 0.0)
            slope += row.merit_weight * (max(row.excess + row.change, 0.0) - max(row.excess, 0.0))
    w.start_merit, w.slope = 0.5 * w.cost + violation, slope
    size = max(largest(dz / w.z_scale), largest(dv / w.v_scale))
    return size if math.isfinite(slope) else math.nan


@kernel
def move(w: Struct) -> None:
    """Put the iterate at `length` along the step."""
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        w.iterate[i].z = stage.z_start + w.length * stage.dz
        w.iterate[i].v = stage.v_start + w.length * stage.dv


@kernel
def any_row_binds(w: Struct) -> bool:
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            if stage.rows[r].mode != INACTIVE:
                return True
    return False


@kernel
def most_slack(w: Struct) -> float:
    """The most by which the last QP's solution exceeds a row; 0 within the tolerance."""
    slack = 0.0
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row = stage.rows[r]
            if row.mode == EXCEEDED and row.excess > w.tolerance * w.limits[r].scale:
                slack = max(slack, row.excess)
    return slack
