"""Compares newly compiled code with CasADi's own evaluation."""

import contextlib
import ctypes
import io

import casadi as ca
import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.models.symbolic import evaluate, symbols
from drnmpc_ros.solver.model_code.expressions import NotCompilable
from drnmpc_ros.solver.model_code.native import Native
from drnmpc_ros.solver.model_code.stage import Stage

_POINTS = 24
_WHAT = ("value", "Jacobian", "Hessian")


def verify(stage: Stage, library: ctypes.CDLL, parameters: Array) -> None:
    """Raise NotCompilable if they differ at seeded points of all sizes."""
    nx, nu, rows = *map(stage.function.numel_in, (0, 1)), stage.function.numel_out(0)
    random = np.random.default_rng(0)
    w = random.uniform(0.1, 1, (_POINTS, nx + nu)) * np.geomspace(0.01, 1000, _POINTS)[:, None]
    w[::2] *= random.choice([-1, 1], w[::2].shape)  # Many models need positive states.
    p = np.tile(parameters, (_POINTS, 1))
    weights, direction = random.normal(size=(_POINTS, rows)), random.normal(size=w.shape)
    compared = 0
    differing: dict[str, list[list[float]]] = {what: [] for what in _WHAT}
    # Far from its working range, a model's root finders may fail and say so.
    with contextlib.redirect_stderr(io.StringIO()), np.errstate(all="ignore"):
        durations = _short_durations(stage, w, p)
        reference = _reference(stage)
        expected, nearby = (
            evaluate(reference, w * factor, p, durations[:, None], weights, direction)
            for factor in (1.0, 1 + 1e-12)
        )
        for k in range(_POINTS):
            if not all(np.isfinite(each[k]).all() for each in (*expected, *nearby)):
                continue
            compared += 1
            native = Native(stage, library, durations[k])
            value, J, H = _compiled(native, w[[k]], p[[k]], weights[[k]], nx)
            found = (value, J @ direction[k], H @ direction[k])
            sizes = (np.abs(value), np.abs(J).sum(axis=1), np.abs(H).sum(axis=1).max())
            for what, ours, size, theirs, near in zip(
                _WHAT, found, sizes, expected, nearby, strict=False
            ):
                conditioning = 1e3 * np.abs(near[k] - theirs[k]).max()
                if not (np.abs(ours - theirs[k, :, 0]) <= 1e-7 * size + conditioning + 1e-11).all():
                    differing[what].append(w[k].round(6).tolist())
    for what, points in differing.items():
        # Two ways to differentiate can round differently where large terms cancel.
        if len(points) > (0 if what == "value" else compared // 5):
            raise NotCompilable(
                f"its compiled {what} differs from CasADi's at (x, u) = {points[0]}. If CC has "
                "flags such as -ffast-math, remove them"
            )


def _short_durations(stage: Stage, w: Array, p: Array) -> Array:
    """So short that the integrator does not amplify rounding errors."""
    if stage.method == "discrete":
        return np.ones(len(w))
    nx = stage.function.numel_in(0)
    jacobians = stage.equations.slope.linearise(w[:, :nx], w[:, nx:], p)[1]
    return np.fmin(stage.equations.dt, 0.5 / np.abs(jacobians[:, :, :nx]).sum(axis=2).max(axis=1))


def _reference(stage: Stage) -> ca.Function:
    """The value and the derivatives along one direction, which are cheap for any size of model."""
    x, u, p = symbols(stage.function, scalar=False)
    w, duration = ca.MX.sym("w", x.numel() + u.numel()), ca.MX.sym("duration")
    x, u = w[: x.numel()], w[x.numel() :]
    is_discrete = stage.method == "discrete"
    value = stage.function(x, u, p) if is_discrete else stage.equations.flow(x, u, p, duration)
    weights, direction = ca.MX.sym("weights", value.numel()), ca.MX.sym("direction", w.numel())
    results = [value, ca.jtimes(value, w, direction)]
    with contextlib.suppress(RuntimeError):  # There may be no second derivatives.
        results.append(ca.jtimes(ca.gradient(ca.dot(weights, value), w), w, direction))
    return ca.Function(
        "reference", [w, p, duration, weights, direction], [ca.densify(r) for r in results]
    )


def _compiled(native: Native, w: Array, p: Array, weights: Array, nx: int) -> list[Array]:
    rows, width = weights.shape[1], w.shape[1]
    value, J, H = np.zeros((1, rows)), np.zeros((1, rows, width)), np.zeros((1, width, width))
    point = [w[:, :nx], w[:, nx:], p]
    native.first(point, [value, J[:, :, :nx], J[:, :, nx:]])()
    native.second([*point, weights], [H[:, :nx, :nx], H[:, nx:, :nx], H[:, nx:, nx:]])()
    H[0, :nx, nx:] = H[0, nx:, :nx].T
    return [value[0], J[0], H[0]]
