"""The values that the controller's live parameters have in a problem."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from drnmpc_ros.problem.problem import Problem

AUTO = "auto"
_MOST_NUMBERS = 3000  # A longer trajectory would not fit into a parameter's text.

# What holds where the problem file leaves a key out.
_DEFAULTS: dict[str, Callable[[Problem], Any]] = {
    "reference.state": lambda problem: problem.reference.state,
    "reference.input": lambda problem: AUTO,
    "cost.Q": lambda problem: np.diag(problem.cost.Q),
    "cost.R": lambda problem: np.diag(problem.cost.R),
    "cost.Qf": lambda problem: live_values(problem, ["cost.Q"])["cost.Q"],
    "constraints.state.lower": lambda problem: [-math.inf] * problem.model.nx,
    "constraints.state.upper": lambda problem: [math.inf] * problem.model.nx,
    "constraints.input.lower": lambda problem: [-math.inf] * problem.model.nu,
    "constraints.input.upper": lambda problem: [math.inf] * problem.model.nu,
    "safety.safe_input": lambda problem: problem.safety.safe_input,
    "solver.time_budget": lambda problem: problem.solver.time_budget,
}


def live_values(problem: Problem, names: Iterable[str]) -> dict[str, Any]:
    """Return each key's value as a float, a list, a list of lists or a word; None if it has none.

    Setting a key to its value leaves the problem as it is.
    """
    values = {}
    for name in names:
        value = _stated(problem, name)
        if value is None and name in _DEFAULTS:
            value = _DEFAULTS[name](problem)
        elif value is None and name.startswith("constraints.outputs."):
            value = -math.inf if name.endswith(".lower") else math.inf
        values[name] = _plain(value)
    return values


def _stated(problem: Problem, name: str) -> Any:
    value: Any = problem.values
    for key in name.split("."):
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _plain(value: Any) -> Any:
    if value is None or (isinstance(value, str) and value in (AUTO, "lqr")):
        return value
    try:
        numbers = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        return None
    return numbers.tolist() if numbers.size <= _MOST_NUMBERS else None
