"""Distributionally robust nonlinear MPC. Nothing listed here needs ROS."""

import importlib
from typing import TYPE_CHECKING, Any

from drnmpc_ros import aliases

if TYPE_CHECKING:
    from drnmpc_ros.control.controller import Controller
    from drnmpc_ros.control.status import Status, Step
    from drnmpc_ros.errors import InputError, ProblemError
    from drnmpc_ros.problem.loading import load_problem, problem_from_document
    from drnmpc_ros.problem.problem import Problem
    from drnmpc_ros.simulation.closed_loop import simulate
    from drnmpc_ros.solver.outcome import Outcome
    from drnmpc_ros.solver.plan import Plan
    from drnmpc_ros.solver.solution import Solution, solve

__version__ = "0.1.0"
__all__ = [
    "Controller",
    "InputError",
    "Outcome",
    "Plan",
    "Problem",
    "ProblemError",
    "Solution",
    "Status",
    "Step",
    "load_problem",
    "problem_from_document",
    "simulate",
    "solve",
]

# Imported on first use, so that processes which never solve do not load Numba.
_HOMES = {
    "Controller": "control.controller",
    "InputError": "errors",
    "Outcome": "solver.outcome",
    "Plan": "solver.plan",
    "Problem": "problem.problem",
    "ProblemError": "errors",
    "Solution": "solver.solution",
    "Status": "control.status",
    "Step": "control.status",
    "load_problem": "problem.loading",
    "problem_from_document": "problem.loading",
    "simulate": "simulation.closed_loop",
    "solve": "solver.solution",
}

aliases.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
