"""What the benchmark asks of a solver, and ours in those terms."""

import math
from time import perf_counter
from typing import NamedTuple, Protocol

import numpy as np

from drnmpc_ros import Controller, Problem
from drnmpc_ros.arrays import Array
from drnmpc_ros.problem import polytope

TOLERANCE = 1e-6


class Timed(NamedTuple):
    u: Array
    seconds: float
    solved: bool


class Contender(Protocol):
    def reset(self) -> None:
        """Forget the warm start."""

    def step(self, x: Array) -> Timed: ...


class Ours:
    """All of `Controller.step`, timed from outside."""

    def __init__(self, problem: Problem) -> None:
        self._controller = Controller(problem, time_budget=math.inf)

    def reset(self) -> None:
        self._controller.reset()
        # A controller keeps its very first plan as a guess, which no peer does.
        self._controller._planner.first_plan = None

    def step(self, x: Array) -> Timed:
        began = perf_counter()
        step = self._controller.step(x)
        seconds = perf_counter() - began
        return Timed(step.u, seconds, not step.status.is_failure)


def nominal(problem: Problem) -> Problem:
    """The problem without back-offs, which is what the peers solve."""
    zero = np.zeros((1, problem.model.nx))
    return problem.changed({"ambiguity.radius": 0, "ambiguity.samples": zero})


def state_bounds(problem: Problem) -> tuple[Array, Array]:
    """The state rows as simple bounds, which every peer handles fastest."""
    rows = problem.constraints.state
    box = polytope.bounding_box(rows.F, rows.f)
    assert box is not None and polytope.is_box(rows.F), "the peers are given bounds only"
    return box
