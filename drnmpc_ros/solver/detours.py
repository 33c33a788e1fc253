"""Gets a plan round a nonconvex constraint, such as an obstacle, that it has stopped in front of.

Such a plan satisfies the KKT conditions, so no SQP step leaves it. The plan without the obstacle,
pushed to either side of it, gives other starts; the best of all these plans is kept.
"""

import math

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.solver.algorithm import Algorithm
from drnmpc_ros.solver.deadline import Deadline
from drnmpc_ros.solver.kernels.active_set import VIOLATED
from drnmpc_ros.solver.outcome import Outcome

# Steps between two looks at a plan that touches such a constraint, and at most after a vain search.
_LOOK_EVERY, _LONGEST_WAIT = 4, 32
# A plan whose constraint changes by this share of its scale over a horizon has come to rest.
_AT_REST = 0.2
_ITERATIONS = 60
_MORE_VIOLATION, _NO_VIOLATION = 1.05, 1e-9


class Detours:
    """Searches only for a plan that is stuck, and ever more rarely while that is in vain."""

    def __init__(self, algorithm: Algorithm) -> None:
        self._algorithm = algorithm
        self.reset()

    def reset(self) -> None:
        self._wait, self._patience = 0, _LOOK_EVERY

    def improve(self, outcome: Outcome, deadline: Deadline) -> Outcome:
        """Leave the best plan in the workspace, and return how its solve ended."""
        workspace = self._algorithm.workspace
        numbers, self._wait = list(workspace.prepared.table.nonconvex), self._wait - 1
        if self._wait > 0 or deadline.has_passed or not workspace.rows["mode"][:, numbers].any():
            return outcome
        self._wait = _LOOK_EVERY
        is_solved = outcome in (Outcome.CONVERGED, Outcome.ONE_ITERATION)
        if is_solved and not self._is_stuck(numbers):
            return outcome
        found = self._search(numbers, is_solved, deadline)
        self._patience = _LOOK_EVERY if found else min(2 * self._patience, _LONGEST_WAIT)
        self._wait = self._patience
        return Outcome.CONVERGED if found else outcome

    def _is_stuck(self, numbers: list[int]) -> bool:
        """Whether the plan comes to rest on such a constraint, violates one, or is a saddle."""
        workspace = self._algorithm.workspace
        modes, ends = workspace.rows["mode"][:, numbers], workspace.iterate["z"][-2:]
        if (modes == VIOLATED).any():
            return True
        if modes[-2:].any():
            speed = np.abs(ends[1] - ends[0]) / workspace.header["z_scale"]
            if workspace.horizon * speed.max() < _AT_REST:
                return True
        if workspace.header["curvature"] == 1 and not workspace.header["regularisation"]:
            return False
        workspace.find_curvature()
        workspace.header["curvature"], workspace.header["regularisation"] = 1.0, 0.0
        workspace.kernels.impose_active_set()
        return not workspace.kernels.factorise()

    def _search(self, numbers: list[int], is_solved: bool, deadline: Deadline) -> bool:
        algorithm, workspace = self._algorithm, self._algorithm.workspace
        best, error, found = workspace.save(), algorithm.error, False
        iterations, penalties = algorithm.iterations, workspace.constraints["penalty"].copy()
        merit, allowed = math.inf, math.inf
        if is_solved:
            # A soft constraint's penalty may be too low to rule out a short cut through it.
            merit = self._merit(penalties)
            allowed = _MORE_VIOLATION * self._slack()[:, numbers].sum() + _NO_VIOLATION
        for z, v in self._guesses(numbers, deadline):
            workspace.start_from(z, v)
            outcome = algorithm.run(_ITERATIONS, deadline)
            iterations += algorithm.iterations
            if outcome is Outcome.CONVERGED and self._slack()[:, numbers].sum() <= allowed:
                reached = self._merit(penalties)
                if reached + 1e-6 * abs(reached) < merit:
                    best, error, merit, found = workspace.save(), algorithm.error, reached, True
            if deadline.is_near():
                break
        workspace.load(best)
        algorithm.error, algorithm.iterations = error, iterations
        return found

    def _guesses(self, numbers: list[int], deadline: Deadline) -> list[tuple[Array, Array]]:
        """The plan without the constraint that blocks most, pushed to either side of it."""
        workspace, iterate = self._algorithm.workspace, self._algorithm.workspace.iterate
        modes = workspace.rows["mode"][:, numbers]
        blocking = numbers[int(np.count_nonzero(modes, axis=0).argmax())]
        bounds = workspace.constraints["stated_bound"]
        bound, bounds[blocking] = bounds[blocking], 1e300
        stuck_z, stuck_v = iterate["z"].copy(), iterate["v"][:-1].copy()
        workspace.start_from(stuck_z, stuck_v)
        self._algorithm.run(_ITERATIONS, deadline)
        bounds[blocking] = bound
        excess = workspace.outputs[:, :, 0] @ workspace.prepared.stage.E[blocking] - bound
        excess += workspace.rows["backoff"][:, blocking]
        pushes, v = self._pushes(blocking, excess), iterate["v"][:-1].copy()
        guesses = [(iterate["z"] + push, v) for push in pushes]
        # From inside or close by, the plant needs time to get out or turn before it can pass.
        wait = workspace.horizon // 3
        if (excess[: wait // 2 + 1] > 0).any() and wait:
            guesses += [
                (np.vstack([stuck_z[:wait], z[:-wait]]), np.vstack([stuck_v[:wait], v[:-wait]]))
                for z, v in guesses
            ]
        return [] if deadline.is_near() else guesses

    def _pushes(self, number: int, excess: Array) -> list[Array]:
        """Two opposite shifts of the states, across the way on which the plan goes through."""
        workspace = self._algorithm.workspace
        gradients = workspace.gradients()[0][:, number]
        span = workspace.prepared.table.nonconvex[number]
        inside = np.flatnonzero(excess > 0)
        if not len(inside) or not np.isfinite(gradients).all():
            return []
        slope = np.linalg.norm(gradients[inside], axis=1).max()
        # It enters along the gradient. A way round lies in the span of all gradients, across that.
        entry = gradients[max(inside[0] - 1, 0)]
        across = span - np.outer(span @ entry, entry) / (entry @ entry or 1.0)
        lengths = np.linalg.norm(across, axis=1)
        if not slope or not len(span) or lengths.max() < 1e-6 * np.linalg.norm(span, axis=1).max():
            return [np.zeros(1)]
        push = across[lengths.argmax()] / lengths.max() * 1.5 * excess.max() / slope
        shape = np.clip(1 + excess / excess.max(), 0, 1)[:, None]
        return [shape * push, -shape * push]

    def _slack(self) -> Array:
        rows = self._algorithm.workspace.rows
        return np.where(rows["mode"] == VIOLATED, np.maximum(rows["excess"], 0.0), 0.0)

    def _merit(self, penalties: Array) -> float:
        cost = self._algorithm.workspace.header["cost"]
        return float(0.5 * cost + (self._slack() @ penalties).sum())
