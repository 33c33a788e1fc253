"""acados, timed by its own clock: its Python calls cost several times its solve."""

import contextlib
import ctypes
import io
import os
from importlib.metadata import version
from pathlib import Path

import acados
import numpy as np
from acados.acados_template import AcadosOcp, AcadosOcpSolver

from drnmpc_ros import Problem
from drnmpc_ros.arrays import Array
from peers.contender import TOLERANCE, Timed, state_bounds

VERSION = version("comma-deps-acados")
os.environ["ACADOS_SOURCE_DIR"], os.environ["TERA_PATH"] = acados.DIR, acados.TERA_PATH
os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = acados.TEMPLATE_DIR
# Loaded in order, they need no LD_LIBRARY_PATH.
for _library in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
    ctypes.CDLL(f"{acados.LIB_DIR}/lib{_library}.so", ctypes.RTLD_GLOBAL)


class Acados:
    """Gauss-Newton on the same discrete model, with HPIPM in SPEED mode."""

    def __init__(self, problem: Problem, method: str, stages: int, folder: Path) -> None:
        """`method` is SQP or SQP_RTI, and the QP is condensed to that many stages."""
        self._problem, self.stages = problem, stages
        ocp = _state(problem, method, stages)
        ocp.code_export_directory = str(folder / ocp.model.name)
        with contextlib.redirect_stdout(io.StringIO()):
            self._solver = AcadosOcpSolver(ocp, str(folder / "ocp.json"), verbose=False)
        self.reset()

    def reset(self) -> None:
        self._solver.reset()
        for i in range(self._problem.horizon + 1):
            self._solver.set(i, "x", np.array(self._problem.initial_state))
        for i in range(self._problem.horizon):
            self._solver.set(i, "u", np.array(self._problem.reference.input))

    def step(self, x: Array) -> Timed:
        # The last plan is not shifted: on all three plants, shifting costs acados an iteration.
        solver = self._solver
        solver.set(0, "lbx", x)
        solver.set(0, "ubx", x)
        status = solver.solve()
        return Timed(solver.get(0, "u"), np.ravel(solver.get_stats("time_tot"))[0], status == 0)


def _state(problem: Problem, method: str, stages: int) -> AcadosOcp:
    model, cost, reference = problem.model, problem.cost, problem.reference
    nx, nu, ocp = model.nx, model.nu, AcadosOcp()
    ocp.model.name = f"{model.name}_{method.lower()}_{stages}"
    ocp.model.x, ocp.model.u = model.f_d.sx_in()
    ocp.model.disc_dyn_expr = model.f_d(ocp.model.x, ocp.model.u)
    ocp.dims.N = problem.horizon

    ocp.cost.cost_type = ocp.cost.cost_type_e = "LINEAR_LS"
    ocp.cost.Vx, ocp.cost.Vu = np.eye(nx + nu, nx), np.eye(nx + nu, nu, -nx)
    ocp.cost.W = np.block([[cost.Q, np.zeros((nx, nu))], [np.zeros((nu, nx)), cost.R]])
    # acados weighs each stage by dt, and the end by 1.
    ocp.cost.Vx_e, ocp.cost.W_e = np.eye(nx), cost.Qf * problem.dt
    ocp.cost.yref = np.concatenate([reference.state, reference.input])
    ocp.cost.yref_e = np.array(reference.state)

    limits = ocp.constraints
    limits.x0 = np.array(problem.initial_state)
    states = _finite(*state_bounds(problem))
    limits.idxbx, limits.lbx, limits.ubx = limits.idxbx_e, limits.lbx_e, limits.ubx_e = states
    inputs = _finite(problem.constraints.input_lower, problem.constraints.input_upper)
    limits.idxbu, limits.lbu, limits.ubu = inputs

    options = ocp.solver_options
    options.tf, options.integrator_type = problem.horizon * problem.dt, "DISCRETE"
    options.nlp_solver_type, options.hessian_approx = method, "GAUSS_NEWTON"
    options.qp_solver, options.hpipm_mode = "PARTIAL_CONDENSING_HPIPM", "SPEED"
    options.qp_solver_cond_N, options.qp_solver_warm_start = stages, 1
    options.tol, options.nlp_solver_max_iter = TOLERANCE, 200
    options.ext_fun_compile_flags = "-O2 -march=native"
    return ocp


def _finite(lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Bounds are two-sided here, and a huge one slows HPIPM down."""
    bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
    return (
        bounded,
        np.nan_to_num(lower[bounded], neginf=-10),
        np.nan_to_num(upper[bounded], posinf=10),
    )
