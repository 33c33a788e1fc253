"""CasADi with fatrop or IPOPT: multiple shooting, compiled to C, and warm-started."""

from time import perf_counter

import casadi as ca
import numpy as np

from drnmpc_ros import Problem
from drnmpc_ros.arrays import Array
from peers.contender import TOLERANCE, Timed, state_bounds

COMPILED = {"jit": True, "compiler": "shell", "jit_options": {"flags": "-O2 -march=native"}}
WARM_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": TOLERANCE,
    "mu_init": 1e-6,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
}
_OPTIONS = {
    "ipopt": {"ipopt": WARM_IPOPT},
    "fatrop": {
        "structure_detection": "auto",
        "fatrop": {"print_level": 0, "tol": TOLERANCE, "mu_init": 1e-5, "bound_push": 1e-5},
    },
}


class Casadi:
    """Only the call of the solver is timed."""

    def __init__(self, problem: Problem, solver: str) -> None:
        self._problem = problem
        model, cost, reference, N = problem.model, problem.cost, problem.reference, problem.horizon
        nx, self._width = model.nx, model.nx + model.nu
        x, u = model.f_d.sx_in()
        price = ca.bilin(cost.Q, x - reference.state) + ca.bilin(cost.R, u - reference.input)
        stage = ca.Function("stage", [x, u], [model.f_d(x, u), price], {"cse": True})
        plan = ca.MX.sym("plan", N * self._width + nx)
        pairs = ca.reshape(plan[:-nx], self._width, N)
        reached, prices = stage.map(N)(pairs[:nx, :], pairs[nx:, :])
        gaps = ca.vec(ca.horzcat(pairs[:nx, 1:], plan[-nx:]) - reached)
        total = ca.sum2(prices) + ca.bilin(cost.Qf, plan[-nx:] - reference.state)
        options = {"print_time": False, "equality": [True] * (N * nx), "calc_lam_p": False}
        program = {"x": plan, "f": total, "g": gaps}
        self._solver = ca.nlpsol("peer", solver, program, options | COMPILED | _OPTIONS[solver])
        inputs = problem.constraints.input_lower, problem.constraints.input_upper
        self._lower, self._upper = (
            np.resize(np.concatenate(pair), plan.numel())
            for pair in zip(state_bounds(problem), inputs, strict=True)
        )
        self.reset()

    def reset(self) -> None:
        self._start: dict[str, ca.DM] = {}

    def step(self, x: Array) -> Timed:
        nx, width = len(x), self._width
        self._lower[:nx] = self._upper[:nx] = x
        resting = np.resize(np.concatenate([x, self._problem.reference.input]), len(self._lower))
        start = self._start or {"x0": ca.DM(resting)}
        bounds = {"lbx": ca.DM(self._lower), "ubx": ca.DM(self._upper), "lbg": 0, "ubg": 0}
        began = perf_counter()
        result = self._solver(**start, **bounds)
        seconds = perf_counter() - began
        self._start = {
            f"{name}0": ca.vertcat(result[name][shift:], result[name][-shift:])
            for name, shift in (("x", width), ("lam_x", width), ("lam_g", nx))
        }
        return Timed(result["x"][nx:width].full().ravel(), seconds, self._solver.stats()["success"])
