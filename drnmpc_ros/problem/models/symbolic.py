"""CasADi functions of (x, u, p): wrapping them, and evaluating them on rows of numbers."""

import hashlib
import uuid
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from drnmpc_ros.arrays import Array

NUDGE = 1e-8
"""How far, relative to 1 + |value|, a point moves to get a finite derivative."""
_FEW_POINTS = 64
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
    """Apply a function with dense results to n rows of each argument.

    Each result is n × rows × columns, and NaN for a row at which the function fails.
    """
    count = len(arguments[0])
    # CasADi stores by columns.
    results = [np.empty((count, *function.size_out(k)[::-1])) for k in range(function.n_out())]
    if count and not _run(function, arguments, results):
        for k in range(count):
            row = [each[k : k + 1] for each in results]
            if count == 1 or not _run(function, [each[[k]] for each in arguments], row):
                for each in row:
                    each[:] = np.nan
    return [each.swapaxes(1, 2) for each in results]


def _run(function: ca.Function, arguments: Sequence[Array], results: list[Array]) -> bool:
    """Through buffers, since making CasADi's matrices takes longer than most models do."""
    count = len(arguments[0])
    mapped: Any = function if count == 1 else function.map(count)  # Its stubs misstate buffers.
    buffer, run = mapped.buffer()
    packed = [np.ascontiguousarray(each, dtype=float) for each in arguments]
    for setter, arrays in ((buffer.set_arg, packed), (buffer.set_res, results)):
        for index, array in enumerate(arrays):
            if array.size:
                setter(index, array.data)
    try:
        run()
    except RuntimeError:  # A root finder or an assertion in the model has failed.
        return False
    return not buffer.ret()


class PointFunction:
    """A vector function of (x, u, p), such as the next state or the outputs."""

    def __init__(self, function: ca.Function, is_large: bool = False) -> None:
        """If it `is_large`, its whole Jacobian is built only when many points need it."""
        self.function, self._is_large = function, is_large

    @cached_property
    def linearisation(self) -> ca.Function:
        """(x, u, p) to the value, and its Jacobian by (x, u)."""
        x, u, p = symbols(self.function)
        value = self.function(x, u, p)
        jacobian = ca.jacobian(value, ca.vertcat(x, u))
        return ca.Function("linearisation", [x, u, p], [value, ca.densify(jacobian)])

    @cached_property
    def _column_by_column(self) -> ca.Function:
        """As `linearisation`. It is much quicker to build, and a few times slower to evaluate."""
        x, u, p = symbols(self.function)
        w, value = ca.vertcat(x, u), self.function(x, u, p)
        seed = type(x).sym("seed", w.numel())
        column = ca.Function("column", [x, u, p, seed], [ca.densify(ca.jtimes(value, w, seed))])
        point = symbols(self.function, scalar=False)
        jacobian = column.map(w.numel())(*point, np.eye(w.numel()))
        return ca.Function("linearisation", point, [self.function(*point), jacobian])

    def values(self, x: Array, u: Array, p: Array) -> Array:
        """One row of values for each row of the arguments."""
        return evaluate(self.function, x, u, p)[0][:, :, 0]

    def linearise(self, x: Array, u: Array, p: Array) -> tuple[Array, Array]:
        """Rows of values, and their Jacobians by (x, u), which are finite where the values are."""
        values, jacobians = self.unrepaired(x, u, p)
        self.repair(x, u, p, values, jacobians)
        return values, jacobians

    def unrepaired(self, x: Array, u: Array, p: Array) -> tuple[Array, Array]:
        """As `linearise`, with the derivatives as CasADi gives them."""
        by_columns = self._is_large and len(x) <= _FEW_POINTS
        function = self._column_by_column if by_columns else self.linearisation
        values, jacobians = evaluate(function, x, u, p)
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
            w = points[rows] + shift
            return self.unrepaired(w[:, :nx], w[:, nx:], p[rows])[1]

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
