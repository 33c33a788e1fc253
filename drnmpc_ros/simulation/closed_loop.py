"""Seeded closed loops without ROS, and what they add up to."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.control.controller import Controller
from drnmpc_ros.control.status import Status
from drnmpc_ros.errors import InputError
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.simulation.disturbances import DisturbanceSource
from drnmpc_ros.solver.exactness import Progress, quietly

_MOST_STEPS = 20_000_000


@dataclass(frozen=True, eq=False)
class Run:
    """One closed loop of T steps."""

    states: Array
    """T+1 × nx."""
    inputs: Array
    """T × nu."""
    statuses: list[Status]
    solve_times: Array
    binding: np.ndarray
    """T × state rows: whether the plan's first step lay on the backed-off row, or beyond it."""
    crossed: np.ndarray
    """T × state rows: whether the state after that step lay beyond the row itself."""
    cost: float
    final_error: Array
    first_failure: str
    """The first failed step's number and message, if there is one."""


@dataclass(frozen=True, eq=False)
class Runs:
    """Several closed loops of one problem."""

    problem: Problem
    runs: list[Run]

    @property
    def status_counts(self) -> dict[str, int]:
        return dict(Counter(status.value for run in self.runs for status in run.statuses))

    @property
    def failed_steps(self) -> int:
        return sum(status.is_failure for run in self.runs for status in run.statuses)

    @property
    def binding_steps(self) -> np.ndarray:
        """For each state row, the number of steps at which it bound the plan."""
        return np.sum([run.binding.sum(axis=0) for run in self.runs], axis=0)

    @property
    def crossing_rates(self) -> Array:
        """For each state row, the share of its binding steps that ended beyond it; NaN if none."""
        crossings = np.sum([(run.crossed & run.binding).sum(axis=0) for run in self.runs], axis=0)
        return crossings / np.where(self.binding_steps > 0, self.binding_steps, math.nan)


def simulate(
    problem: Problem,
    runs: int = 1,
    seed: int = 0,
    duration: float | None = None,
    progress: Progress = quietly,
) -> Runs:
    """Run the closed loop `runs` times from `initial_state`. Equal seeds give equal results."""
    duration = problem.simulation.duration if duration is None else duration
    if runs < 1 or seed < 0 or not duration > 0:
        raise InputError(
            f"runs = {runs}, seed = {seed}, duration = {duration:g}: there must be at least one "
            "run, of more than 0 seconds, and the seed must not be negative"
        )
    if runs * max(duration / problem.dt, 1) > _MOST_STEPS:
        raise InputError(f"{runs} runs of {duration:g} s exceed the limit of {_MOST_STEPS:,} steps")
    controller = Controller(problem, time_budget=math.inf)
    steps = max(round(duration / problem.dt), 1)
    seeds = progress(np.random.SeedSequence(seed).spawn(runs), "closed loops")
    return Runs(
        problem, [close_loop(controller, DisturbanceSource(problem, s), steps) for s in seeds]
    )


def close_loop(controller: Controller, disturbances: DisturbanceSource, steps: int) -> Run:
    """Reset the controller and run it against its own model, disturbed."""
    problem = controller.problem
    model, rows = problem.model, problem.constraints.state
    states, inputs = np.zeros((steps + 1, model.nx)), np.zeros((steps, model.nu))
    binding = np.zeros((steps, len(rows)), dtype=bool)
    statuses, solve_times, failure = [], np.zeros(steps), ""
    states[0] = problem.initial_state
    controller.reset()
    for k in range(steps):
        step = controller.step(states[k], k * problem.dt)
        inputs[k], solve_times[k] = step.u, step.solve_time
        statuses.append(step.status)
        if step.status.is_failure:
            failure = failure or f"step {k}: {step.message}"
        elif step.plan is not None:
            binding[k] = step.plan.binding[0]
        states[k + 1] = model.step(states[k], step.u) + disturbances.draw(k * problem.dt)

    wanted_states, wanted_inputs = problem.reference.window(0, steps + 1)
    with np.errstate(all="ignore"):  # A plant that ran away has an infinite cost.
        errors, efforts = model.difference(states, wanted_states), inputs - wanted_inputs[:-1]
        cost = np.sum(errors[:-1] @ problem.cost.Q * errors[:-1])
        cost += np.sum(efforts @ problem.cost.R * efforts)
        crossed = ~(states[1:] @ rows.F.T <= rows.f)
    return Run(
        states, inputs, statuses, solve_times, binding, crossed, float(cost), errors[-1], failure
    )
