"""How an output's gradient can turn, and whether it bends, from points around the task."""

from functools import cached_property

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.problem import Problem

_POINTS, _DIRECTIONS = 64, 12
_RANK_TOLERANCE = 1e-7


class OutputProbes:
    """The outputs at seeded points around the initial state and the set point."""

    def __init__(self, problem: Problem) -> None:
        self._model, constraints, ambiguity = problem.model, problem.constraints, problem.ambiguity
        start, (end, u) = problem.initial_state, problem.operating_point
        random, support = np.random.default_rng(0), ambiguity.support
        extent = np.maximum(np.abs(end - start), 0.1 * np.abs(end))
        extent = np.where(extent > 0, extent, 1.0)
        inputs = np.maximum(np.abs(u), 1.0)
        # Near and far, as a model may be undefined far away.
        sizes = np.geomspace(0.01, 1.5, _POINTS)[:, None]
        self._x = start + random.random((_POINTS, 1)) * (end - start)
        self._x += sizes * extent * random.uniform(-1, 1, self._x.shape)
        self._u = u + sizes * inputs * random.uniform(-1, 1, (_POINTS, len(u)))
        self._u = np.clip(self._u, constraints.input_lower, constraints.input_upper)
        self._y, *self._gradients = self._model.linearise_outputs(self._x, self._u)
        self.extents = np.concatenate([extent, inputs])
        """How far the points spread, in each state and input."""
        widths = np.concatenate([support.upper - support.lower, 0 * u]) / self.extents
        self._units = self.extents * np.maximum(widths, 1e-2 * widths.max() or 1.0)

    def gradients(self, output: int) -> Array:
        """[dy/dx, dy/du] at each point where that is finite."""
        rows = np.hstack([each[:, output] for each in self._gradients])
        return rows[np.isfinite(rows).all(axis=1)]

    def span(self, output: int) -> Array:
        """Rows that span the gradients. They are orthonormal for errors of the usual sizes."""
        rows = self.gradients(output) * self._units
        rows = rows[rows.any(axis=1)]
        if not len(rows):
            return np.zeros((0, len(self._units)))
        rows /= np.linalg.norm(rows, axis=1, keepdims=True)
        _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
        basis, involved = basis[sizes > _RANK_TOLERANCE * sizes[0]], rows.any(axis=0)
        if len(basis) == involved.sum():  # Then many outputs, such as obstacles, share them.
            basis = np.eye(len(involved))[involved]
        return basis / self._units

    def directions(self, output: int) -> Array:
        """The one gradient of a linear output. For any other, directions all round its span."""
        gradients, span = self.gradients(output), self.span(output)
        if not len(span):
            return np.zeros((1, len(self._units)))
        if np.ptp(gradients, axis=0).max() <= 1e-12 * np.abs(gradients).max():
            return gradients[:1]
        if len(span) == 2:
            angles = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
            return np.column_stack([np.cos(angles), np.sin(angles)]).round(15) @ span
        mixtures = np.random.default_rng(0).normal(
            size=(_DIRECTIONS // 2 * (len(span) > 1), len(span))
        )
        half = np.vstack([span, mixtures @ span])
        return np.vstack([half, -half])

    def is_nonconvex(self, output: int, sign: float) -> bool:
        """Whether sign · y was found to bulge, so that a plan may have to go round something."""
        bulges = sign * self._bulges[:, output]
        return bool((bulges > 1e-9 * np.abs(np.nan_to_num(self._y[:, output])).max()).any())

    @cached_property
    def _bulges(self) -> Array:
        middles = [(each[1:] + each[:-1]) / 2 for each in (self._x, self._u, self._y)]
        with np.errstate(all="ignore"):
            return np.nan_to_num(self._model.outputs(*middles[:2]) - middles[2])
