"""A stage evaluated by CasADi itself, where there is no C for it or no compiler."""

from collections.abc import Callable, Sequence
from functools import cached_property

import casadi as ca
import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.models.symbolic import evaluate, symbols
from drnmpc_ros.solver.model_code.stage import Stage


class Interpreted:
    """An `Evaluator` with the same results as the compiled one."""

    def __init__(self, stage: Stage) -> None:
        self._whole, self._is_output = stage.whole, stage.is_output
        self._nx = stage.function.numel_in(0)

    def first(self, points: Sequence[Array], results: Sequence[Array]) -> Callable[[], object]:
        (z, v, p), (value, by_z, by_v), nx = points, results, self._nx
        linearisation = self._whole.linearisation

        def call() -> None:
            found, jacobians = evaluate(linearisation, z[:, :nx], v, p)
            self._whole.repair(z[:, :nx], v, p, found[:, :, 0], jacobians)
            rows = found.shape[1]
            held = value.shape[1] - rows
            value[:, :rows], value[:, rows:] = found[:, :, 0], v[:, :held]
            by_z[:] = 0.0
            by_z[:, :rows, :nx] = jacobians[:, :, :nx]
            by_v[:, :rows], by_v[:, rows:] = jacobians[:, :, nx:], np.eye(held, v.shape[1])

        return call

    def second(self, points: Sequence[Array], results: Sequence[Array]) -> Callable[[], object]:
        (z, v, p, weights), (zz, vz, vv), nx = points, results, self._nx
        rows = self._whole.function.numel_out(0)
        hessian = self._hessian

        def call() -> None:
            H = evaluate(hessian, z[:, :nx], v, p, weights[:, :rows])[0]
            H = np.nan_to_num(H, posinf=0.0, neginf=0.0)
            if not self._is_output:
                zz[:] = vz[:] = vv[:] = 0.0
            zz[:, :nx, :nx] += H[:, :nx, :nx]
            vz[:, :, :nx] += H[:, nx:, :nx]
            vv[:] += H[:, nx:, nx:]

        return call

    @cached_property
    def _hessian(self) -> ca.Function:
        function = self._whole.function
        x, u, p = symbols(function)
        weights, w = type(x).sym("weights", function.numel_out(0)), ca.vertcat(x, u)
        try:
            H = ca.densify(ca.hessian(ca.dot(weights, function(x, u, p)), w)[0])
            return ca.Function("hessian", [x, u, p, weights], [H])
        except RuntimeError:  # Without second derivatives, the solver takes Gauss-Newton steps.
            return ca.Function("hessian", [x, u, p, weights], [ca.DM.zeros(w.numel(), w.numel())])
