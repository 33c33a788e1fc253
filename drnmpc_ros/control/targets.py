"""What a step is given besides its state: varying parameters, and references of outputs."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from drnmpc_ros.arrays import Array
from drnmpc_ros.control.previews import Previews
from drnmpc_ros.control.reference_feed import ReferenceFeed
from drnmpc_ros.errors import InputError
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.solver.workspace import Workspace


class Targets:
    """Keeps their previews, and writes the horizon's part of them into the workspace."""

    def __init__(self, problem: Problem, feed: ReferenceFeed) -> None:
        model, self._problem, self._feed = problem.model, problem, feed
        stated = model.varying_values[None]
        self._parameters = Previews("varying parameter", model.varying_shapes, stated, model.dt)
        shapes = {name: (part.stop - part.start,) for name, part in model.output_slices.items()}
        self._references = Previews("named output", shapes, _references(problem), model.dt)
        # Only these bear on the input that holds the set point.
        self._in_dynamics = sorted(set(model.equations.right_side.jac_sparsity(0, 2).get_col()))
        self._followed: Array | None = model.varying_values[self._in_dynamics]
        self.has_news = bool(model.varying_shapes or shapes)

    def set_parameters(self, values: Mapping[str, ArrayLike]) -> None:
        self._parameters.set(self._parameters.checked(values))
        self.has_news = True

    def set_output_references(self, values: Mapping[str, ArrayLike]) -> None:
        rows, terms = self._references.checked(values), self._problem.cost.outputs
        for name in rows:
            if not (terms and terms.weight[self._problem.model.output_slices[name]].any()):
                raise InputError(f"{name}: a reference needs cost.outputs.{name}.weight")
        self._references.set(rows)
        self.has_news = True

    def restate(self, problem: Problem) -> None:
        """Take what a new problem states differently from the last."""
        self._problem, self._followed, self.has_news = problem, None, True
        self._parameters.restate(problem.model.varying_values[None])
        self._references.restate(_references(problem))

    def write(self, time: float, workspace: Workspace) -> None:
        """For the horizon that starts at `time`."""
        if not self._parameters.is_settled:
            workspace.parameters[:] = self._parameters.window(time, workspace.horizon + 1)
        if not self._references.is_settled:
            workspace.terms["reference"] = self._references.window(time, workspace.horizon + 1)
        if self._in_dynamics:
            now = workspace.parameters[0]
            if self._followed is None or not np.array_equal(now[self._in_dynamics], self._followed):
                self._followed = now[self._in_dynamics]
                self._feed.follow_parameters(now)
        self.has_news = not (self._parameters.is_settled and self._references.is_settled)


def _references(problem: Problem) -> Array:
    terms = problem.cost.outputs
    return np.zeros((1, len(problem.model.output_names))) if terms is None else terms.references
