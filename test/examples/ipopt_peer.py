"""A problem file as one nonlinear program for IPOPT, with a plan's back-offs held fixed.

It is stated from the file's plain data and the model's own two functions. It shares no code with
the loader, the integrators or the solver.
"""

from types import SimpleNamespace

import casadi as ca
import numpy as np

_OPTIONS = {"print_level": 0, "sb": "yes", "tol": 1e-9, "bound_relax_factor": 0, "max_iter": 1000}
# Without these, IPOPT first moves away from the active constraints, and may find another optimum.
_STAY_NEAR = {"mu_init": 1e-7, "bound_push": 1e-9, "bound_frac": 1e-9}


def _numbers(values):
    return np.array(values, dtype=float)


def _weight(values):
    return np.diag(_numbers(values)) if np.ndim(values) == 1 else _numbers(values)


def _held(rows, count):
    return rows[np.minimum(np.arange(count), len(rows) - 1)]


class Peer:
    def __init__(self, data, module, plan, previews=None):
        """`previews` maps each varying parameter to its values at steps 0..N."""
        self._data, self._plan, N = data, plan, data["horizon"]
        opti = self._opti = ca.Opti()
        nx, nu = plan.z.shape[1], plan.v.shape[1]
        z, v = self._z, self._v = opti.variable(nx, N + 1), opti.variable(nu, N)
        self._rates, outputs, p = self._functions(module, nx, nu, previews or {})
        self._collocated = []
        opti.subject_to(z[:, 0] == _numbers(data["initial_state"]))
        opti.subject_to(z[:, 1:] == self._integrate(z[:, :-1], v, p[:, :-1]))
        y = {}
        for name, function in outputs.items():
            steps = N if function.sparsity_jac(1, 0).nnz() else N + 1
            y[name] = function.map(steps)(
                z[:, :steps], ca.horzcat(v, v[:, -1])[:, :steps], p[:, :steps]
            )
        self._constrain(y)
        self._total = self._cost(y)
        opti.minimize(self._total)

    def solve(self, cold=False):
        """From the plan, or from the state held under the allowed input nearest to zero."""
        opti, z, v = self._opti, self._plan.z, self._plan.v
        if cold:
            z, v = np.broadcast_to(z[0], z.shape), np.broadcast_to(self._resting_input(), v.shape)
        opti.set_initial(self._z, z.T)
        opti.set_initial(self._v, v.T)
        for states in self._collocated:
            opti.set_initial(states, z[1:].T)
        opti.solver(
            "ipopt",
            {"print_time": False, "show_eval_warnings": False},
            _OPTIONS | ({} if cold else _STAY_NEAR),
        )
        found = opti.solve()
        return SimpleNamespace(cost=found.value(self._total), z=found.value(self._z).T)

    def _functions(self, module, nx, nu, previews):
        given = getattr(module, "PARAMETERS", {}) | self._data["model"].get("parameters", {})
        p = {name: ca.DM(_numbers(value)) for name, value in given.items()}
        count = self._data["horizon"] + 1
        symbols, rows = [ca.SX(0, 1)], [np.zeros((count, 0))]
        for name, values in previews.items():
            p[name] = ca.SX.sym(name, *p[name].shape)
            symbols.append(ca.vec(p[name].T))
            rows.append(_held(_numbers(values), count).reshape(count, -1))
        x, u = ca.SX.sym("x", nx), ca.SX.sym("u", nu)

        def function(value):
            column = ca.vertcat(*value) if isinstance(value, list) else value
            return ca.Function("f", [x, u, ca.vertcat(*symbols)], [column])

        named = module.outputs(x, u, p) if hasattr(module, "outputs") else {}
        outputs = {name: function(value) for name, value in named.items()}
        return function(module.dynamics(x, u, p)), outputs, ca.DM(np.hstack(rows).T)

    def _integrate(self, z, v, p):
        model, N = self._data["model"], self._data["horizon"]
        h = self._data["dt"] / model.get("substeps", 1)
        if model.get("integrator") == "implicit":
            slopes = ca.collocation_coeff(ca.collocation_points(3, "radau"))[0].full()
            points = self._collocated = [self._opti.variable(*z.shape) for _ in range(3)]
            for weights, point in zip(slopes.T, points, strict=True):
                slope = sum(w * each for w, each in zip(weights, [z, *points], strict=True))
                self._opti.subject_to(slope == h * self._rates.map(N)(point, v, p))
            return points[-1]
        start, *held = self._rates.sx_in()
        x = start
        for _ in range(model.get("substeps", 1)):
            k1 = self._rates(x, *held)
            k2 = self._rates(x + h / 2 * k1, *held)
            k3 = self._rates(x + h / 2 * k2, *held)
            k4 = self._rates(x + h * k3, *held)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return ca.Function("step", [start, *held], [x]).map(N)(z, v, p)

    def _constrain(self, y):
        stated, plan, z = self._data["constraints"], self._plan, self._z
        self._bound(stated.get("state", {}), z[:, 1:], iter(plan.backoff.T))
        self._bound(stated["input"], self._v, iter(plan.input_backoff.T))
        backoffs = iter(plan.output_backoff.T)
        for name, bounds in stated.get("outputs", {}).items():
            self._bound(bounds, y[name][:, 1:], backoffs)
        if "terminal" in stated:
            lower, upper = (_numbers(stated["terminal"][side]) for side in ("lower", "upper"))
            self._opti.subject_to(self._opti.bounded(lower, z[:, -1], upper))

    def _bound(self, bounds, values, backoffs):
        for side, sign in (("upper", 1), ("lower", -1)):
            limits = np.broadcast_to(_numbers(bounds.get(side, np.inf)), values.shape[0])
            for j in np.flatnonzero(np.isfinite(limits)):
                self._opti.subject_to(sign * (values[j, :].T - limits[j]) + next(backoffs) <= 0)

    def _cost(self, y):
        cost, z, v = self._data["cost"], self._z, self._v
        error = z - _numbers(self._data.get("reference", {}).get("state", 0))
        moves = ca.diff(ca.horzcat(self._data.get("initial_input", self._resting_input()), v), 1, 1)
        terms = [
            (cost.get("Q"), error[:, :-1]),
            (cost.get("Qf", cost.get("Q")), error[:, -1]),
            (cost.get("R"), v),
            (cost.get("input_change"), moves),
        ]
        total = sum(ca.dot(e, _weight(weight) @ e) for weight, e in terms if weight is not None)
        for name, term in cost.get("outputs", {}).items():
            wanted = _held(np.atleast_1d(_numbers(term.get("reference", 0))), y[name].shape[1])
            total += float(term.get("weight", 0)) * ca.sumsqr(y[name].T - wanted)
            total += float(term.get("linear", 0)) * ca.sum2(y[name])
        return total

    def _resting_input(self):
        bounds = self._data["constraints"]["input"]
        return np.clip(0, _numbers(bounds["lower"]), _numbers(bounds["upper"]))
