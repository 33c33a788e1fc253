"""The back-offs of a calibration at the set point, and held-out residuals over their horizon."""

from dataclasses import dataclass

import numpy as np

from drnmpc_ros.ambiguity.directions import stationary_loop
from drnmpc_ros.ambiguity.sequences import Sequences
from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.solver import diagnosis
from drnmpc_ros.solver.algorithm import Algorithm
from drnmpc_ros.solver.prepared import PreparedProblem
from drnmpc_ros.solver.workspace import Workspace

_SEPARATE_WINDOWS = 8  # The held-out part must hold this many windows that do not overlap.


@dataclass(frozen=True, eq=False)
class StepErrors:
    """How far each window of residuals moves a constraint at one step, and its back-off there."""

    step: int
    backoff: float
    values: Array


class SetPointBackoffs:
    """The back-offs of a plan that rests at the set point. `delay` is in seconds."""

    def __init__(self, problem: Problem, delay: float) -> None:
        self._problem, self._delay = problem, delay / problem.dt
        self._prepared = PreparedProblem(problem, delay=delay)
        workspace = Workspace(self._prepared)
        workspace.set_reference(
            *problem.reference.window(len(problem.reference.states), problem.horizon + 1)
        )
        workspace.measure(*problem.operating_point)
        Algorithm(workspace).tighten_at_set_point()
        self._plan = workspace.snapshot()

    def lack_of_margin(self) -> str:
        """Say where the back-offs overlap or shut out the set point, or nothing."""
        return diagnosis.overlap(self._plan) or diagnosis.unreachable_reference(self._plan)

    def errors(self, w: Array) -> dict[int, list[StepErrors]]:
        """Send windows of the residuals `w`, M × nx, through the closed loop at the set point.

        Returns:
            For each number of `set_point_gradients`, the steps at which its back-off is meant
            to cover the error: not those where it is held or capped on purpose.
        """
        problem, stage, structs = self._problem, self._prepared.stage, self._prepared.table.structs
        loop = stationary_loop(problem, stage)
        sequences = Sequences(problem.ambiguity, loop, problem.horizon, self._delay)
        sequences.steps = max(1, min(problem.horizon, len(w) // _SEPARATE_WINDOWS))
        padded = np.pad(w - problem.ambiguity.offset, ((0, 0), (0, stage.size - problem.model.nx)))
        gradients = set_point_gradients(problem)
        found: dict[int, list[StepErrors]] = {r: [] for r in gradients}
        for step, (error, seen, _) in enumerate(sequences.errors(padded), 1):
            for r, steps in found.items():
                backoff, struct = float(self._plan.rows["backoff"][step, r]), structs[r]
                is_capped = step > struct["uncapped"] and backoff >= (1 - 1e-9) * struct["cap"]
                if step == 1 or not (is_capped or step > struct["hold"]):
                    by_state, by_input = gradients[r]
                    values = error[:, : len(by_state)] @ by_state + seen @ (by_input @ loop.K)
                    steps.append(StepErrors(step, backoff, values))
        return found


def set_point_gradients(problem: Problem) -> dict[int, tuple[Array, Array]]:
    """Return, by its number, the gradient of each constraint on states or outputs there.

    The parts are on the state (nx) and on the input (nu). A constraint on an output whose gradient
    is zero or not finite at the set point is left out.
    """
    model, constraints = problem.model, problem.constraints
    pairs = [(a, np.zeros(model.nu)) for a in constraints.state.F]
    if len(constraints.outputs):
        _, C, D = model.linearise_outputs(*problem.operating_point)
        pairs += zip(*(constraints.output_values(each.T).T for each in (C, D)), strict=True)
    return {
        number: pair
        for number, pair in zip(constraints.with_margins, pairs, strict=True)
        if 0 < np.abs(np.concatenate(pair)).max() < np.inf
    }
