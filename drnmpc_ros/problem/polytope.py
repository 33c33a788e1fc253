"""Geometry of the sets {x : F x ≤ f}."""

import numpy as np

from drnmpc_ros.arrays import Array

_INFEASIBLE = 2


def box_rows(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The inequalities of a box: finite upper bounds first, then finite lower bounds."""
    identity = np.eye(len(lower))
    F, f = np.vstack([identity, 0.0 - identity]), np.concatenate([upper, 0.0 - lower])
    return F[np.isfinite(f)], f[np.isfinite(f)]


def is_box(F: Array) -> bool:
    return bool((np.count_nonzero(F, axis=1) == 1).all())


def bounding_box(F: Array, f: Array) -> tuple[Array, Array] | None:
    """The smallest box around the set, infinite where the set is, or None if it is empty."""
    size = F.shape[1]
    lower, upper = np.full(size, -np.inf), np.full(size, np.inf)
    if is_box(F):
        for row, axis in zip(*np.nonzero(F), strict=True):
            if F[row, axis] > 0:
                upper[axis] = min(upper[axis], f[row] / F[row, axis])
            else:
                lower[axis] = max(lower[axis], f[row] / F[row, axis])
        return (lower + 0.0, upper + 0.0) if (lower <= upper).all() else None

    from scipy.optimize import linprog  # Slow to import, and boxes do without.

    # The solver's tolerances are absolute, and disturbances can be tiny.
    lengths = np.linalg.norm(F, axis=1)
    unit = np.abs(f / lengths).max() or 1.0
    rows = {"A_ub": F / lengths[:, None], "b_ub": f / lengths / unit, "bounds": (None, None)}
    if linprog(np.zeros(size), **rows).status == _INFEASIBLE:
        return None
    for axis, direction in enumerate(np.eye(size)):
        for bounds, sign in ((lower, 1.0), (upper, -1.0)):
            result = linprog(sign * direction, **rows)
            if result.success:
                bounds[axis] = result.x[axis] * unit
    return lower, upper


def nearest_point(F: Array, f: Array, point: Array) -> Array | None:
    """The point of the set nearest to `point`, or None if none was found."""
    if (F @ point <= f).all():
        return point

    from scipy.optimize import lsq_linear  # Not nnls, which is at times wrong in SciPy 1.15.

    lengths = np.linalg.norm(F, axis=1)
    excess = (F @ point - f) / lengths
    # Aim just inside, so that rounding cannot leave the result outside.
    margin = 1e-13 * (np.abs(point).max() + np.abs(f / lengths))
    for aim in (excess + margin, excess):
        # A least-distance program is a non-negative least-squares problem in its multipliers.
        system = np.vstack([-(F / lengths[:, None]).T, aim / aim.max()])
        target = np.eye(len(system))[-1]
        residual = lsq_linear(system, target, (0, np.inf), "bvls", 1e-15, max_iter=10 * len(f)).fun
        if residual[-1] < -1e-12:
            nearest = point - aim.max() * residual[:-1] / residual[-1]
            if (F @ nearest - f <= margin * lengths).all():
                return nearest
    return None
