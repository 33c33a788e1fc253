"""Worst cases over a Wasserstein ball, stated in CVXPY as the dual programs of the literature.

Nothing here is shared with the package, which works on the primal side.
"""

import cvxpy as cp
import numpy as np

DUAL_NORM = {1.0: "inf", 2.0: 2, np.inf: 1}
ACCURATE = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def worst_means(directions, ambiguity, radius):
    """Lemma 1 for each row a: sup E[aᵀw]. The programs are independent, and solved as one."""
    H, h, samples = ambiguity.support.H, ambiguity.support.h, ambiguity.samples
    lengths = np.abs(directions).max(axis=1) + 1e-300
    count, M = len(directions), len(samples)
    a, w = np.repeat(directions / lengths[:, None], M, axis=0), np.tile(samples, (count, 1))
    lam, gamma = cp.Variable(count), cp.Variable((count * M, len(h)), nonneg=True)
    s = (a * w).sum(axis=1) + cp.sum(cp.multiply(gamma, h - w @ H.T), axis=1)
    slopes = cp.norm((gamma @ H - a) @ np.diag(ambiguity.scales), DUAL_NORM[ambiguity.norm], axis=1)
    values = radius * lam + cp.sum(cp.reshape(s, (count, M), order="C"), axis=1) / M
    limits = [slopes <= lam[np.repeat(np.arange(count), M)]]
    cp.Problem(cp.Minimize(cp.sum(values)), limits).solve(**ACCURATE)
    return values.value * lengths


def worst_cvar(a, ambiguity, radius, level):
    """sup CVaR(aᵀw) = min over t of the worst mean of max(t, t + (aᵀw − t) / level)."""
    H, h, samples = ambiguity.support.H, ambiguity.support.h, ambiguity.samples
    t, lam, s = cp.Variable(), cp.Variable(nonneg=True), cp.Variable(len(samples))
    gamma = cp.Variable((len(samples), len(h)), nonneg=True)
    slopes = (gamma @ H - a[None] / level) @ np.diag(ambiguity.scales)
    room = cp.sum(cp.multiply(gamma, h - samples @ H.T), axis=1)
    limits = [
        s >= t,
        s >= t + (samples @ a - t) / level + room,
        cp.norm(slopes, DUAL_NORM[ambiguity.norm], axis=1) <= lam,
    ]
    return cp.Problem(cp.Minimize(radius * lam + cp.mean(s)), limits).solve(**ACCURATE)
