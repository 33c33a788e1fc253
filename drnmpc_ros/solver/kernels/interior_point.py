"""The QP by Mehrotra's primal-dual interior point method, which needs no guess.

Each row has two complementary pairs: multiplier · gap = μ, and headroom · slack = μ. Eliminating
them leaves a weight and a force on the row, so a Newton step is one Riccati recursion.
"""

from drnmpc_ros.compiled.kernel import Struct, kernel
from drnmpc_ros.solver.kernels.active_set import ACTIVE, EXCEEDED, INACTIVE
from drnmpc_ros.solver.kernels.riccati import factorise, newton_step

ITERATIONS = 80
# μ, relative to the cost: where to stop, and what will do if rounding stops us before.
GOAL, ENOUGH = 1e-13, 1e-7


@kernel
def start(w: Struct, mu: float) -> int:
    """Put every row on the central path at μ, and return the number of complementary pairs."""
    pairs = 0
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row, limit = stage.rows[r], w.limits[r]
            row.gap = max(abs(row.excess), limit.scale)
            row.multiplier = min(mu / row.gap, 0.5 * limit.penalty)
            row.headroom = limit.penalty - row.multiplier
            row.slack = mu / row.headroom
            pairs += 2
    return pairs


@kernel
def aim(w: Struct, mu: float, correction: float) -> None:
    """Set weights and forces for a step to μ, with that share of the second-order correction.

    Until `reach`, `gap_step` and `slack_step` hold the steps at a constant multiplier.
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
            least = 0.01 / w.limits[r].stiffness
            row.weight = 1 / (row.gap / row.multiplier + row.slack / row.headroom + least)
            row.force = row.multiplier + row.weight * (row.excess + gap - slack)
            row.gap_step, row.slack_step = gap - row.gap, slack - row.slack


@kernel
def reach(w: Struct) -> tuple[float, float]:
    """Finish the rows' steps. Return the length that keeps all positive, and Σ products there."""
    shrink = 1.0
    constant = linear = quadratic = 0.0
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row = stage.rows[r]
            step = row.force + row.weight * row.change - row.multiplier
            row.multiplier_step = step
            fall, rise = -step / row.multiplier, step / row.headroom
            row.gap_step += row.gap * fall
            row.slack_step += row.slack * rise
            shrink = max(shrink, fall, rise, -row.gap_step / row.gap, -row.slack_step / row.slack)
            constant += row.multiplier * row.gap + row.headroom * row.slack
            linear += row.multiplier * row.gap_step + row.headroom * row.slack_step
            linear += step * (row.gap - row.slack)
            quadratic += step * (row.gap_step - row.slack_step)
    length = 0.995 / shrink
    return length, constant + length * (linear + length * quadratic)


@kernel
def advance(w: Struct, length: float) -> None:
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row = stage.rows[r]
            step = row.multiplier_step
            row.multiplier += length * step
            row.headroom -= length * step
            row.gap += length * row.gap_step
            row.slack += length * row.slack_step


@kernel
def set_modes(w: Struct) -> None:
    """Of each complementary pair, the smaller one in scaled terms is taken to be zero."""
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        for r in range(stage.first_row, stage.end_row):
            row, unit = stage.rows[r], w.cost_scale / w.limits[r].scale ** 2
            if row.multiplier < unit * row.gap:
                row.mode = INACTIVE
            else:
                row.mode = EXCEEDED if row.headroom < unit * row.slack else ACTIVE


@kernel
def solve_by_interior_point(w: Struct) -> int:
    """Return how many iterations it took, or minus that if it failed."""
    # Starting at the price of slack costs a few iterations, and saves many where slack is needed.
    mu = w.cost_scale * w.price
    pairs = max(start(w, mu), 1)
    infeasibility, iteration = 1.0, 0
    while iteration < ITERATIONS and (mu > GOAL * w.cost_scale or infeasibility > 1e-9):
        iteration += 1
        aim(w, 0.0, 0.0)
        if not factorise(w):
            break
        newton_step(w)
        predicted, products = reach(w)
        centring = min(products / pairs / mu, 1.0) ** 3
        # A short predictor says little about the curvature of the path.
        aim(w, centring * mu, 1.0 if predicted > 0.2 else predicted)
        newton_step(w)
        length, products = reach(w)
        advance(w, length)
        mu, infeasibility = products / pairs, (1 - length) * infeasibility
    set_modes(w)
    # With curvature, an early end means that the QP is not convex.
    enough = (GOAL if w.curvature else ENOUGH) * w.cost_scale
    return iteration if mu <= enough and infeasibility <= 1e-5 else -iteration
