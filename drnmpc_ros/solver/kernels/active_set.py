"""The QP by a primal-dual active-set method. A shifted plan's active set is mostly right.

An augmented Lagrangian holds the active constraints, so each iteration is one Riccati recursion.
The method can cycle; the interior point method cannot.
"""

from drnmpc_ros.compiled.kernel import Struct, kernel

# A constraint is inactive, holds with equality, or is violated and has the penalty as multiplier.
INACTIVE, ACTIVE, VIOLATED = 0, 1, 2


@kernel
def impose_active_set(w: Struct) -> None:
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row, constraint = stage.rows[r], w.constraints[r]
            if row.mode == ACTIVE:
                row.weight = constraint.stiffness
                row.intercept = row.multiplier + constraint.stiffness * row.excess
            else:
                row.weight = 0.0
                row.intercept = constraint.penalty if row.mode == VIOLATED else 0.0


@kernel
def revise_active_set(w: Struct) -> int:
    """Update the multipliers and the modes, and count the rows that were not yet right."""
    wrong = 0
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row, constraint = stage.rows[r], w.constraints[r]
            mode, multiplier = row.mode, row.intercept + row.weight * row.change
            excess, tolerance = row.excess + row.change, 0.1 * w.tolerance * constraint.scale
            if mode == INACTIVE:
                row.mode = ACTIVE if excess > tolerance else mode
            elif mode == VIOLATED:
                row.mode = ACTIVE if excess < -tolerance else mode
            elif multiplier < 0:
                row.mode = INACTIVE
            elif multiplier > constraint.penalty:
                row.mode = VIOLATED
            wrong += row.mode != mode or (mode == ACTIVE and not abs(excess) <= tolerance)
            row.multiplier = min(max(multiplier, 0.0), constraint.penalty)
    return wrong
