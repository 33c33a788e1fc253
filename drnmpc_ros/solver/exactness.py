"""Between the control loop's upper bounds on the back-offs and the exact values of Lemma 1."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from drnmpc_ros.ambiguity.tube import transitions
from drnmpc_ros.ambiguity.worst_case import WorstCase
from drnmpc_ros.arrays import Array
from drnmpc_ros.solver.algorithm import Algorithm
from drnmpc_ros.solver.tuning import Tuning
from drnmpc_ros.solver.workspace import Workspace

Progress = Callable[[Any, str], Iterable[Any]]
"""Wraps a sized iterable of work, given what to call it, as a progress bar does."""

_GAP_STEPS = 20


def quietly(work: Any, name: str) -> Iterable[Any]:
    return work


class ExactBackoffs:
    """The back-offs of the expectation rows by Lemma 1, remembering each worst case."""

    def __init__(self, workspace: Workspace, progress: Progress) -> None:
        self._workspace, self._progress = workspace, progress
        ambiguity = workspace.tuning.problem.ambiguity
        self._worst_case = WorstCase(ambiguity, workspace.tuning.radius)
        widths = ambiguity.support.upper - ambiguity.support.lower
        # Directions this close share one program; the back-off moves by less than the tolerance.
        scale = workspace.limits["scale"].min(initial=1.0)
        self._grid = 1e-9 * scale / np.where(widths > 0, widths, np.inf)
        self._known: dict[bytes, float] = {}

    def shortfall(self) -> Array:
        """N+1 × rows: the exact back-offs at the iterate, less those in use."""
        workspace, mean = self._workspace, self._workspace.tuning.ball.struct["mean"][0]
        nx, limits = len(self._grid), workspace.limits
        computed = workspace.rows["backoff"] - workspace.rows["extra"]
        shortfall, directions = np.zeros(computed.shape), workspace.directions()
        products = transitions(workspace.closed_loop())
        for i in self._progress(range(1, workspace.horizon + 1), "exact back-offs"):
            terms = directions[i] @ next(products)
            for r in np.flatnonzero((limits["level"] == 1) & (limits["hold"] >= i)):
                exact = sum(a @ mean + self._gain(a[:nx]) for a in terms[:, r])
                shortfall[i, r] = exact - computed[i, r]
        return shortfall

    def _gain(self, a: Array) -> float:
        movable = self._grid > 0
        rounded = np.zeros(len(a))
        rounded[movable] = np.rint(a[movable] / self._grid[movable]) * self._grid[movable] + 0.0
        if (key := rounded.tobytes()) not in self._known:
            samples = self._workspace.tuning.problem.ambiguity.samples
            self._known[key] = self._worst_case.along(rounded) - float((samples @ rounded).mean())
        return self._known[key]


def measure_gap(tuning: Tuning) -> float:
    """The most by which the loop's back-offs exceed Lemma 1, while holding the set point."""
    means = tuning.ball.means
    if means is None or means.is_exact:
        return 0.0
    nx, workspace = tuning.problem.model.nx, Workspace(tuning)
    Algorithm(workspace).tighten_at_set_point()
    gap, mean = 0.0, tuning.ball.struct["mean"][0]
    computed = workspace.rows["backoff"] - workspace.rows["extra"]
    for r in np.flatnonzero(tuning.limits["level"] == 1):
        step = min(_GAP_STEPS, tuning.limits["hold"][r])
        *_, products = transitions(workspace.closed_loop()[:step])
        terms = workspace.directions()[step, r] @ products
        if np.isfinite(terms).all():
            lower = sum(a @ mean + means.lower_bound(a[:nx]) for a in terms)
            gap = max(gap, float(computed[step, r] - lower))
    return gap
