"""The QP by Mehrotra's primal-dual interior point method, which needs no guess.

Each row has two complementary pairs: multiplier · gap = μ, and headroom · slack = μ. Eliminating
them leaves a weight and an intercept on the row, so a Newton step is one Riccati recursion.
"""

from drnmpc_ros.compiled.kernel import Struct, kernel
from drnmpc_ros.solver.kernels.active_set import ACTIVE, INACTIVE, VIOLATED


@kernel
def start(w: Struct) -> None:
    """Put every row on the central path at `barrier`."""
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row, constraint = stage.rows[r], w.constraints[r]
            if w.unresolved < 1:  # A solve that was interrupted goes on from its multipliers.
                least = w.barrier / (1e3 * constraint.scale + abs(row.excess))
                row.multiplier = min(max(row.multiplier, least), 0.999 * constraint.penalty)
                row.gap = w.barrier / row.multiplier
            else:
                row.gap = max(abs(row.excess), constraint.scale)
                row.multiplier = min(w.barrier / row.gap, 0.5 * constraint.penalty)
            row.headroom = constraint.penalty - row.multiplier
            row.slack = w.barrier / row.headroom
    w.unresolved = 1.0


@kernel
def aim(w: Struct, mu: float, correction: float) -> None:
    """Set weights and intercepts for a step to μ, with that share of the second-order correction.

    For now, `gap_step` and `slack_step` hold the steps at a constant multiplier.
    """
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row = stage.rows[r]
            gap, slack = mu, mu
            if correction:
                gap -= correction * row.multiplier_step * row.gap_step
                slack += correction * row.multiplier_step * row.slack_step
            gap, slack = gap / row.multiplier, slack / row.headroom
            # A bounded weight keeps the recursion definite, and only slows the multiplier down.
            least = 0.01 / w.constraints[r].stiffness
            row.weight = 1 / (row.gap / row.multiplier + row.slack / row.headroom + least)
            row.intercept = row.multiplier + row.weight * (row.excess + gap - slack)
            row.gap_step, row.slack_step = gap - row.gap, slack - row.slack


@kernel
def compute_step_length(w: Struct) -> tuple[float, float]:
    """Finish the rows' steps. Return the length that keeps all positive, and μ there."""
    shrink, pairs = 1.0, 0
    constant = linear = quadratic = 0.0
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row = stage.rows[r]
            step = row.intercept + row.weight * row.change - row.multiplier
            row.multiplier_step = step
            fall, rise = -step / row.multiplier, step / row.headroom
            row.gap_step += row.gap * fall
            row.slack_step += row.slack * rise
            shrink = max(shrink, fall, rise, -row.gap_step / row.gap, -row.slack_step / row.slack)
            constant += row.multiplier * row.gap + row.headroom * row.slack
            linear += row.multiplier * row.gap_step + row.headroom * row.slack_step
            linear += step * (row.gap - row.slack)
            quadratic += step * (row.gap_step - row.slack_step)
            pairs += 2
    length = 0.995 / shrink
    return length, (constant + length * (linear + length * quadratic)) / max(pairs, 1)


@kernel
def predict(w: Struct) -> None:
    """Set up the Newton system of the predictor."""
    aim(w, 0.0, 0.0)


@kernel
def correct(w: Struct) -> None:
    """After the predictor's step, set up the Newton system of the corrector."""
    predicted, mu = compute_step_length(w)
    centring = min(mu / w.barrier, 1.0) ** 3
    # A short predictor says little about the curvature of the path.
    aim(w, centring * w.barrier, 1.0 if predicted > 0.2 else predicted)


@kernel
def advance(w: Struct) -> None:
    """Take the corrector's step. Of each complementary pair, the smaller one counts as zero."""
    length, w.barrier = compute_step_length(w)
    w.unresolved *= 1 - length
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row, unit = stage.rows[r], w.cost_scale / w.constraints[r].scale ** 2
            row.multiplier += length * row.multiplier_step
            row.headroom -= length * row.multiplier_step
            row.gap += length * row.gap_step
            row.slack += length * row.slack_step
            if row.multiplier < unit * row.gap:
                row.mode = INACTIVE
            else:
                row.mode = VIOLATED if row.headroom < unit * row.slack else ACTIVE
