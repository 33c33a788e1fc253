"""CasADi functions of (x, u, p): wrapping them, and evaluating them on rows of numbers."""

import hashlib
import uuid
from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from drnmpc_ros.arrays import Array

NUDGE = 1e-8
"""How far, relative to 1 + |value|, a point moves to get a finite derivative."""
# From CasADi 3.7 on, SX expressions can call such a function without unrolling it.
OPAQUE: dict[str, Any] = {"never_inline": True} if hasattr(ca.SX, "is_call") else {}


def symbols(function: ca.Function, scalar: bool = True) -> list[Any]:
    """New arguments for `function`: SX if it is an SX function and `scalar`, else MX."""
    kind: Any = ca.SX if scalar and function.is_a("SXFunction") else ca.MX
    return [kind.sym(function.name_in(k), function.sparsity_in(k)) for k in range(function.n_in())]


def with_last_argument(function: ca.Function, name: str, value: Any) -> ca.Function:
    """`function`, with its last argument held at `value`."""
    arguments = symbols(function)[:-1]
    return ca.Function(name, arguments, function.call([*arguments, ca.DM(value)]))


def digest_of(function: ca.Function) -> str:
    """A text that is equal for functions with equal expressions, in any process."""
    try:
        return hashlib.sha256(function.serialize().encode()).hexdigest()
    except RuntimeError:  # A Python callback cannot be compared.
        return uuid.uuid4().hex


def nudge_pattern(count: int) -> Array:
    """Unequal factors near 1, so that a nudge also changes the difference of two states."""
    return 1 + 0.5 * np.sin(1.0 + np.arange(count))


def evaluate(function: ca.Function, *arguments: Array) -> list[Array]:
    """Apply it to n rows of each argument. Each result is n × rows × columns; NaN if it fails."""
    count = len(arguments[0])
    shapes = [function.size_out(k) for k in range(function.n_out())]
    if not count:
        return [np.zeros((0, *shape)) for shape in shapes]
    try:
        results = function.call([ca.DM(each.T) if each.size else ca.DM() for each in arguments])
    except RuntimeError:  # A root finder or an assertion in the model has failed.
        if count == 1:
            return [np.full((1, *shape), np.nan) for shape in shapes]
        rows = [evaluate(function, *(each[[k]] for each in arguments)) for k in range(count)]
        return [np.concatenate(parts) for parts in zip(*rows, strict=True)]
    return [
        result.full().reshape(height, count, width).swapaxes(0, 1)
        for result, (height, width) in zip(results, shapes, strict=True)
    ]


class PointFunction:
    """A vector function of (x, u, p), such as the next state or the outputs."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function

    @cached_property
    def linearisation(self) -> ca.Function:
        """(x, u, p) to the value, and its Jacobian by (x, u)."""
        x, u, p = symbols(self.function)
        value = self.function(x, u, p)
        jacobian = ca.jacobian(value, ca.vertcat(x, u))
        return ca.Function("linearisation", [x, u, p], [value, ca.densify(jacobian)])

    def values(self, x: Array, u: Array, p: Array) -> Array:
        """One row of values for each row of the arguments."""
        return evaluate(self.function, x, u, p)[0][:, :, 0]

    def linearise(self, x: Array, u: Array, p: Array) -> tuple[Array, Array]:
        """Rows of values, and their Jacobians by (x, u), which are finite where the values are."""
        values, jacobians = evaluate(self.linearisation, x, u, p)
        self.repair(x, u, p, values[:, :, 0], jacobians)
        return values[:, :, 0], jacobians

    def repair(self, x: Array, u: Array, p: Array, values: Array, jacobians: Array) -> None:
        """Replace the derivatives that are not finite, as those of a norm at zero are.

        They are taken at a nudged point or, failing that, as difference quotients.
        """
        if np.isfinite(jacobians).all():
            return
        nx, points = x.shape[1], np.hstack([x, u])
        nudges = NUDGE * (1 + np.abs(points)) * nudge_pattern(points.shape[1])

        def at_nudged_point(rows: Any, shift: Array) -> Array:
            return evaluate(self.linearisation, *np.hsplit(points[rows] + shift, [nx]), p[rows])[1]

        def quotients(rows: Any, shift: Array) -> Array:
            moved = (points[rows] + shift * unit for unit in np.eye(shift.shape[1]))
            found = np.stack([self.values(w[:, :nx], w[:, nx:], p[rows]) for w in moved], axis=2)
            return (found - values[rows, :, None]) / shift[:, None]

        ways: tuple[Callable[[Any, Array], Array], ...] = (at_nudged_point, quotients)
        for way, sign in ((way, sign) for way in ways for sign in (1, -1)):
            broken = ~np.isfinite(jacobians) & np.isfinite(values)[:, :, None]
            rows = broken.any(axis=(1, 2))
            if not rows.any():
                return
            with np.errstate(invalid="ignore", over="ignore"):
                jacobians[broken] = way(rows, sign * nudges[rows])[broken[rows]]
