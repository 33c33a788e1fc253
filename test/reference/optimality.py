"""A problem as one nonlinear program in CasADi: its KKT residuals, and IPOPT on it.

It is stated from the problem's fields and the user's own function, and shares no code with the
solver or the integrator.
"""

from functools import cache

import casadi as ca
import numpy as np
from scipy.optimize import lsq_linear


@cache
def runge_kutta(model):
    x, u = ca.MX.sym("x", model.nx), ca.MX.sym("u", model.nu)
    h, rate = model.dt / model.substeps, model.right_side
    k1 = rate(x, u)
    k2 = rate(x + h / 2 * k1, u)
    k3 = rate(x + h / 2 * k2, u)
    k4 = rate(x + h * k3, u)
    substep = ca.Function("substep", [x, u], [x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)])
    return ca.Function("step", [x, u], [substep.fold(model.substeps)(x, u)])


def outputs_along(problem, outputs, z, v):
    """The outputs at steps 0..N as columns, and which of them depend on the input."""
    x, u = ca.SX.sym("x", z.shape[0]), ca.SX.sym("u", v.shape[0])
    stated = problem.document["model"]["parameters"]
    y = ca.vertcat(
        *outputs(x, u, {name: np.array(stated[name], float) for name in stated}).values()
    )
    along = ca.Function("outputs", [x, u], [y]).map(z.shape[1])(z, ca.horzcat(v, v[:, -1]))
    return along, [ca.depends_on(y[k], u) for k in range(y.numel())]


def output_cost(terms, y, uses_input):
    total = 0
    for k in range(y.shape[0] if terms else 0):
        for i in range(y.shape[1] - uses_input[k]):
            wanted = terms.references[min(i, len(terms.references) - 1), k]
            total += terms.weight[k] * (y[k, i] - wanted) ** 2 + terms.linear[k] * y[k, i]
    return total


def output_excesses(constraints, y, uses_input, plan):
    excesses, first = [], constraints.places["outputs"].start
    for r, (row, bound) in enumerate(
        zip(constraints.outputs.F, constraints.outputs.f, strict=True)
    ):
        steps = slice(0, -1) if np.dot(row, uses_input) else slice(1, None)
        backoffs = 0 if plan is None else plan.rows["backoff"][steps, first + r]
        excesses.append((y.T @ row)[steps] + backoffs - bound)
    return excesses


class Program:
    """Multiple shooting in the given units, with a plan's back-offs if there is one.

    `outputs` is the model file's own function.
    """

    def __init__(self, problem, x_unit, u_unit, plan=None, outputs=None):
        model, cost, constraints = problem.model, problem.cost, problem.constraints
        self._problem, self._units, N = problem, (x_unit, u_unit), problem.horizon
        scaled_z, scaled_v = ca.MX.sym("z", model.nx, N), ca.MX.sym("v", model.nu, N)
        z = ca.horzcat(problem.initial_state, ca.diag(x_unit) @ scaled_z)
        v = ca.diag(u_unit) @ scaled_v
        z_ref, v_ref = problem.reference.window(0, N + 1)
        error, effort = z - z_ref.T, v - v_ref[:-1].T
        total = ca.dot(error[:, :-1], cost.Q @ error[:, :-1]) + ca.dot(effort, cost.R @ effort)
        total += ca.bilin(cost.Qf, error[:, -1])
        if cost.input_change is not None:
            moves = v - ca.horzcat(problem.initial_input, v[:, :-1])
            total += ca.dot(moves, cost.input_change @ moves)
        defects = ca.diag(1 / x_unit) @ (runge_kutta(model).map(N)(z[:, :-1], v) - z[:, 1:])
        excesses = []
        for group, values, unit, name in (
            (constraints.state, z[:, 1:], x_unit, "backoff"),
            (constraints.input, v, u_unit, "input_backoff"),
        ):
            if len(group):
                bounds = np.tile(group.f, (N, 1)) - (0 if plan is None else getattr(plan, name))
                sizes = np.abs(group.F) @ unit
                excesses.append(ca.vec(ca.diag(1 / sizes) @ (group.F @ values - bounds.T)))
        if len(constraints.terminal):
            F, f = constraints.terminal.F, constraints.terminal.f
            excesses.append((F @ z[:, -1] - f) / (np.abs(F) @ x_unit))
        if outputs is not None:
            y, uses_input = outputs_along(problem, outputs, z, v)
            total += output_cost(cost.outputs, y, uses_input)
            excesses += output_excesses(constraints, y, uses_input, plan)
        self._variables = ca.vertcat(ca.vec(scaled_z), ca.vec(scaled_v))
        self._parts = total, ca.vec(defects), ca.vertcat(*excesses)
        self._money = max(np.max(np.diag(each) * x_unit**2) for each in (cost.Q, cost.Qf))
        moves = 0 if cost.input_change is None else cost.input_change
        self._money = max(self._money, np.max(np.diag(cost.R + moves) * u_unit**2))

    def kkt_residuals(self, plan):
        """Feasibility in the given units, and stationarity relative to the gradients in play.

        The multipliers are the best non-negative ones of the constraints that the plan touches.
        """
        derivatives = [ca.jacobian(part, self._variables) for part in self._parts]
        function = ca.Function("parts", [self._variables], [*self._parts, *derivatives])
        values = function(self._point(plan.z[1:], plan.v))
        total, defects, excesses, gradient, dynamics, normals = (each.full() for each in values)
        assert abs(total.item() - plan.cost) <= 1e-9 * (abs(plan.cost) + self._money)
        extent = max(1.0, np.abs(plan.z / self._units[0]).max())
        # Within the null space of the dynamics, only the inequalities' multipliers are left.
        basis = np.linalg.svd(dynamics)[2][len(dynamics) :]
        touched, pull = normals[excesses[:, 0] > -1e-5 * extent], basis @ gradient[0]
        residual, size = pull, max(np.abs(gradient).max(), 1e-3 * self._money)
        if len(touched):
            # SciPy's own limit on the iterations can end the search before the best multipliers.
            best = lsq_linear(
                basis @ touched.T, -pull / size, (0, np.inf), "bvls", 1e-14, max_iter=10_000
            )
            residual = size * best.fun
        infeasibility = max(np.abs(defects).max(), 0 if plan.slack else excesses.max(initial=0))
        return infeasibility / extent, np.abs(residual).max() / size

    def ipopt_succeeds(self):
        """From the solver's own cold start: the state held, under the nearest allowed input."""
        problem, (total, defects, excesses) = self._problem, self._parts
        program = {
            "x": self._variables,
            "f": total / self._money,
            "g": ca.vertcat(defects, excesses),
        }
        options = {"print_time": False, "show_eval_warnings": False}
        options["ipopt"] = {"print_level": 0, "sb": "yes", "max_iter": 1000}
        solver, N = ca.nlpsol("ipopt", "ipopt", program, options), problem.horizon
        inputs = problem.constraints.project(problem.reference.input)
        start = self._point(np.tile(problem.initial_state, (N, 1)), np.tile(inputs, (N, 1)))
        lower = np.concatenate([np.zeros(defects.numel()), np.full(excesses.numel(), -np.inf)])
        solver(x0=start, lbg=lower, ubg=0)
        return solver.stats()["return_status"] == "Solve_Succeeded"

    def _point(self, z, v):
        return np.concatenate([(z / self._units[0]).ravel(), (v / self._units[1]).ravel()])
