"""The QP by guessing which rows bind. From a shifted plan, the first guess is mostly right.

A binding row is held by a stiff spring around its multiplier (an augmented Lagrangian), so each
guess costs one Riccati recursion. Guessing can cycle; the interior point method cannot.
"""

from drnmpc_ros.compiled.kernel import Struct, kernel
from drnmpc_ros.solver.kernels.riccati import factorise, newton_step

# A row is inactive, holds with equality, or is exceeded and pays the full price of slack.
INACTIVE, ACTIVE, EXCEEDED = 0, 1, 2
GUESSES = 12


@kernel
def impose_guess(w: Struct) -> None:
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row, limit = stage.rows[r], w.limits[r]
            if row.mode == ACTIVE:
                row.weight = limit.stiffness
                row.force = row.multiplier + limit.stiffness * row.excess
            else:
                row.weight = 0.0
                row.force = limit.penalty if row.mode == EXCEEDED else 0.0


@kernel
def revise_guess(w: Struct) -> int:
    """Update the multipliers and the modes, and count the rows that were not yet right."""
    wrong = 0
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row, limit = stage.rows[r], w.limits[r]
            mode, multiplier = row.mode, row.force + row.weight * row.change
            excess, tolerance = row.excess + row.change, 0.1 * w.tolerance * limit.scale
            if mode == INACTIVE:
                row.mode = ACTIVE if excess > tolerance else mode
            elif mode == EXCEEDED:
                row.mode = ACTIVE if excess < -tolerance else mode
            elif multiplier < 0:
                row.mode = INACTIVE
            elif multiplier > limit.penalty:
                row.mode = EXCEEDED
            wrong += row.mode != mode or (mode == ACTIVE and not abs(excess) <= tolerance)
            row.multiplier = min(max(multiplier, 0.0), limit.penalty)
    return wrong


@kernel
def solve_by_active_set(w: Struct) -> int:
    """Return how many guesses it took, or minus that if none was right."""
    for guess in range(1, GUESSES + 1):
        impose_guess(w)
        if not factorise(w):
            return -guess
        newton_step(w)
        if revise_guess(w) == 0:
            return guess
    return -GUESSES
