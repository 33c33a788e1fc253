"""The integrators as CasADi functions. The solver runs the same methods as loops in C."""

from typing import Any

import casadi as ca
import numpy as np

from drnmpc_ros.problem.models.symbolic import OPAQUE, symbols

INTEGRATORS = ("rk4", "implicit")
_ROOT = 6**0.5
RADAU = np.array(
    [
        [(88 - 7 * _ROOT) / 360, (296 - 169 * _ROOT) / 1800, (-2 + 3 * _ROOT) / 225],
        [(296 + 169 * _ROOT) / 1800, (88 + 7 * _ROOT) / 360, (-2 - 3 * _ROOT) / 225],
        [(16 - _ROOT) / 36, (16 + _ROOT) / 36, 1 / 9],
    ]
)
"""The Butcher matrix of Radau IIA with three stages: of order 5, and L-stable."""
NEWTON_STEPS = 50
LARGEST_RESIDUAL = 1e-7
"""Of the stage equations, relative to 1 + |x|. Past it, the implicit step gives NaN."""
# An unrolled expression evaluates faster, but takes long to build and to differentiate.
_MOST_UNROLLED_OPERATIONS = 4000


def flow_function(right_side: ca.Function, integrator: str, substeps: int) -> ca.Function:
    """(x, u, p, duration) to the state after that many seconds, for dx/dt = right_side(x, u, p)."""
    substep = _radau_step(right_side) if integrator == "implicit" else _rk4_step(right_side)
    start, u, p, duration = arguments = symbols(substep, _is_small(substep, substeps))
    x = start
    for _ in range(substeps):
        x = substep(x, u, p, duration / substeps)
    return ca.Function("flow", arguments, [x], OPAQUE if isinstance(x, ca.MX) else {})


def _is_small(function: ca.Function, calls: int) -> bool:
    is_scalar = function.is_a("SXFunction")
    return is_scalar and calls * function.n_instructions() <= _MOST_UNROLLED_OPERATIONS


def _rk4_step(right_side: ca.Function) -> ca.Function:
    x, u, p = symbols(right_side, _is_small(right_side, 4))
    h = type(x).sym("h")
    k1 = right_side(x, u, p)
    k2 = right_side(x + h / 2 * k1, u, p)
    k3 = right_side(x + h / 2 * k2, u, p)
    k4 = right_side(x + h * k3, u, p)
    return ca.Function("rk4", [x, u, p, h], [x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])


def _radau_step(right_side: ca.Function) -> ca.Function:
    x, u, p = symbols(right_side, _is_small(right_side, len(RADAU)))
    nx, kind = x.numel(), type(x)
    h, increments = kind.sym("h"), kind.sym("increments", nx * len(RADAU))
    slopes = ca.horzcat(*(right_side(x + each, u, p) for each in ca.vertsplit(increments, nx)))
    residual = increments - h * ca.vec(slopes @ RADAU.T)
    jacobian = ca.jacobian(residual, increments)
    # Newton's method must get past a point where a derivative is not finite.
    entries = jacobian.nz[:]
    unit = ca.project(ca.DM.eye(increments.numel()), jacobian.sparsity()).nz[:]
    jacobian = kind(jacobian.sparsity(), ca.if_else(ca.fabs(entries) < np.inf, entries, unit))
    unknown_and_known = [increments, ca.vertcat(x, u, p, h)]
    equations = ca.Function("stages", unknown_and_known, [residual])
    options: Any = {
        "jacobian_function": ca.Function("newton", unknown_and_known, [jacobian, residual]),
        "abstol": 1e-30,
        "abstolStep": 1e-15,
        "max_iter": NEWTON_STEPS,
        "error_on_fail": False,
        "show_eval_warnings": False,
    }
    solver = ca.rootfinder("radau_stages", "newton", equations, options)

    x, u, p = symbols(right_side, scalar=False)
    h = ca.MX.sym("h")
    found = solver(0, ca.vertcat(x, u, p, h))
    allowed = LARGEST_RESIDUAL * (1 + ca.repmat(ca.fabs(x), len(RADAU), 1))
    solved = ca.sum1(ca.fabs(equations(found, ca.vertcat(x, u, p, h))) <= allowed) == found.numel()
    return ca.Function("radau", [x, u, p, h], [x + found[-nx:] + ca.if_else(solved, 0, np.nan)])
