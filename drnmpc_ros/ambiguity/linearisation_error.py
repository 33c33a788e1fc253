"""The paper's Lemmas 2 and 3: how far the plant can stray from its linearisation."""

from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from drnmpc_ros.ambiguity.tube import transitions
from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.options import LinearisationRegion

_POINTS = 2000


@dataclass(frozen=True, eq=False)
class ErrorSets:
    """The reachable sets of the linearisation error ε at steps 0..N; inf once they diverge."""

    half_widths: Array
    """N+1 × nx: the box around ε_i."""
    backoffs: Array
    """N+1 × rows: the most that ε_i adds to each row."""


def curvature_estimate(model: Model, region: LinearisationRegion) -> Array:
    """μ for each state: half the largest Σ|H| of f_d's Hessians found in the region.

    Σ|H| bounds hᵀH h for ‖h‖∞ ≤ 1. The region is sampled, on its corners and faces too, so the
    result is an estimate and not a proven bound.
    """
    symbol: Any = ca.SX if model.f_d.is_a("SXFunction") else ca.MX
    point = symbol.sym("point", model.nx + model.nu)
    f = model.f_d(point[: model.nx], point[model.nx :])
    halves = [ca.sum1(ca.sum2(ca.fabs(ca.hessian(f[n], point)[0]))) / 2 for n in range(model.nx)]
    fractions = np.random.default_rng(0).uniform(-0.25, 1.25, (_POINTS, point.numel())).clip(0, 1)
    fractions[::4] = fractions[::4].round()
    points = region.lower + fractions * (region.upper - region.lower)
    return ca.Function("mu", [point], [ca.vertcat(*halves)])(points.T).full().max(axis=1)


def error_sets(closed_loop: Array, K: Array, reach: Array, mu: Array, rows: Array) -> ErrorSets:
    """Propagate |r_i| ≤ (‖[e; K e]‖∞ + ‖[ε; K ε]‖∞)² μ through ε⁺ = A_cl ε + r.

    `K` holds the gains at steps 0..N, `reach` bounds |w|, and `rows` (N+1 × rows × nx) are the
    directions to back off in.
    """
    count, nx = len(closed_loop) + 1, len(reach)
    mu = np.pad(mu, (0, nx - len(mu)))  # A previous input in the state has no curvature.
    half_widths, backoffs = np.full((count, nx), np.inf), np.full(rows.shape[:2], np.inf)
    half_widths[0] = backoffs[0] = 0.0
    remainders = np.zeros((count, nx))
    for i, products in enumerate(transitions(closed_loop), start=1):
        gains = np.abs(np.vstack([np.eye(nx), K[i], rows[i]]) @ products)
        error = np.einsum("mjk,mk->j", gains, remainders[:i])
        half_widths[i], backoffs[i] = error[:nx], error[nx + K.shape[1] :]
        deviation = (gains @ reach).sum(axis=0)[: nx + K.shape[1]].max()
        deviation += error[: nx + K.shape[1]].max()
        if not deviation < 1e100:
            break
        remainders[i] = deviation**2 * mu
    return ErrorSets(half_widths, backoffs)
