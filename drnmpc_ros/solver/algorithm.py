"""Algorithm 1 as one loop: linearise, find gains and back-offs, take one QP step.

The paper solves a whole nonlinear program between two updates of the back-offs. Both have the
same fixed points.
"""

import math
from enum import Enum
from time import perf_counter

import numpy as np

from drnmpc_ros.ambiguity.linearisation_error import ErrorSets, error_sets
from drnmpc_ros.arrays import Array
from drnmpc_ros.solver.workspace import Workspace

_SUFFICIENT_DECREASE = 0.05
_SHORTEST_STEP = 1e-4
# Gauss-Newton steps are cheaper and always descend. They are kept while each gains this much.
_FAST_CONTRACTION = 0.1
# Plan and back-offs can chase each other in a cycle. After this many short steps without
# progress, the back-offs move only half as far towards their new values.
_PATIENCE, _SHORT_STEP, _LEAST_SHARE = 6, 0.05, 0.1


class Outcome(Enum):
    """How a solve ended."""

    CONVERGED = "converged"
    ONE_ITERATION = "real-time mode takes one iteration"
    OUT_OF_ITERATIONS = "not converged in time: raise solver.max_iterations or solver.tolerance"
    OUT_OF_TIME = "out of time: raise solver.time_budget, shorten horizon, or set solver.real_time"
    NOT_FINITE = "the model or a back-off is not finite along the plan: check the model there"
    QP_FAILED = "the QP could not be solved: check the scales of cost, or lower solver.penalty"
    STALLED = "no step improves the plan: check that the model is smooth"

    def __init__(self, message: str) -> None:
        self.is_breakdown = self._name_ in ("NOT_FINITE", "QP_FAILED", "STALLED")
        """Whether the iterate is spoilt, as opposed to finished or merely unfinished."""


class Algorithm:
    """Iterates on a workspace, from whatever guess it holds."""

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace
        self.iterations = 0
        self.error = math.inf
        """How far the last iterate was from optimal, in the terms of `solver.tolerance`."""
        self.correction: Array | float = 0.0
        """What `solve` adds to the kernels' back-offs to make them exact."""
        self._deadline = math.inf

    def run(self, max_iterations: int, deadline: float = math.inf) -> Outcome:
        """Iterate to the tolerance. No iteration is begun that would end after `deadline`."""
        workspace, kernels = self.workspace, self.workspace.kernels
        tolerance = workspace.tuning.constants["tolerance"]
        self.iterations, self.error, self._deadline = 0, math.inf, deadline
        size = smallest_size = math.inf
        began, share, idle = perf_counter(), 1.0, 0
        workspace.linearise()
        kernels.evaluate()
        while True:
            now = perf_counter()
            is_late, began = now + (now - began) > deadline, now
            is_last = is_late or self.iterations >= max_iterations
            # Rounding can keep the error above a tight tolerance, where no step is left.
            goal = tolerance * (100 if size <= 0.1 * tolerance else 1)
            self.error = self._measure(size, math.inf if is_last else goal, share)
            if math.isnan(self.error):
                return Outcome.NOT_FINITE
            if self.error <= goal:
                workspace.needs_curvature &= self.iterations > 1
                return Outcome.CONVERGED
            if is_last:
                return Outcome.OUT_OF_TIME if is_late else Outcome.OUT_OF_ITERATIONS

            self.iterations += 1
            last_size, size = size, self._find_step(workspace.needs_curvature)
            if math.isnan(size):
                return Outcome.OUT_OF_TIME if perf_counter() > deadline else Outcome.QP_FAILED
            workspace.needs_curvature |= size > _FAST_CONTRACTION * last_size
            # Near a solution, the merit function can reject the very steps that converge.
            if not self._search(trusted=size < 0.7 * min(smallest_size, 0.3)):
                return Outcome.STALLED
            idle = idle + 1 if 0.9 * smallest_size < size < _SHORT_STEP else 0
            if idle == _PATIENCE:
                share, idle = max(share / 2, _LEAST_SHARE), 0
            smallest_size = min(smallest_size, size)

    def run_once(self, deadline: float) -> Outcome:
        """The real-time iteration: one full Gauss-Newton step."""
        workspace, kernels = self.workspace, self.workspace.kernels
        self.iterations, self.error, self._deadline = 0, math.inf, deadline
        workspace.linearise()
        kernels.evaluate()
        if math.isnan(self._measure(math.inf, math.inf, 1.0)):
            return Outcome.NOT_FINITE
        if perf_counter() > deadline:
            return Outcome.OUT_OF_TIME
        self.iterations, self.error = 1, self._find_step(False)
        if math.isnan(self.error):
            return Outcome.QP_FAILED
        workspace.header["length"] = 1.0
        kernels.move()
        kernels.evaluate()
        return Outcome.NOT_FINITE if math.isnan(kernels.infeasibility()) else Outcome.ONE_ITERATION

    def tighten_at_set_point(self) -> None:
        """Replace the iterate by one that rests at the end of the reference, with its back-offs."""
        workspace, iterations = self.workspace, self.iterations
        workspace.start_from(workspace.stages["z_ref"][-1], workspace.stages["v_ref"][-1])
        workspace.iterate["z"] = workspace.stages["z_ref"][-1]
        self.run(0)
        self.iterations = iterations

    def linearisation_error(self, mu: Array) -> ErrorSets:
        """The reachable sets of the linearisation error along the iterate."""
        workspace = self.workspace
        reach = workspace.tuning.ball.struct["reach"][0]
        return error_sets(
            workspace.closed_loop(),
            workspace.iterate["K"],
            reach,
            np.pad(mu, (0, len(reach) - len(mu))),
            workspace.directions(),
        )

    def _measure(self, last_size: float, final_below: float, share: float) -> float:
        """Return the error of an evaluated iterate, or NaN; bring its back-offs up to date."""
        workspace, kernels = self.workspace, self.workspace.kernels
        kernels.rescale()
        error, lag = last_size, 0.0
        # The estimate needs the factors of our own QP.
        if self.iterations and workspace.tuning.problem.solver.qp == "riccati":
            error = min(error, kernels.stationarity())
        # While no row binds, back-offs do not steer the steps: only the final ones count.
        if error <= final_below or not workspace.has_backoffs or kernels.any_row_binds():
            lag = self._tighten(share)
        return max(kernels.infeasibility(), error, lag)  # NaN wins only in the first place.

    def _tighten(self, share: float) -> float:
        """Update the gains, and move the back-offs by `share`. Return what they still lack."""
        workspace = self.workspace
        before = workspace.rows["backoff"].copy() if share < 1 else None
        workspace.kernels.tighten()
        workspace.has_backoffs = True
        if workspace.tuning.mu is not None:
            error = self.linearisation_error(workspace.tuning.mu).backoffs
            workspace.rows["extra"] = self.correction + error
            workspace.kernels.tighten()
        if before is None:
            return 0.0
        lacking = (1 - share) * (workspace.rows["backoff"] - before)
        workspace.rows["backoff"] -= lacking
        return float(np.abs(lacking / workspace.limits["scale"]).max(initial=0.0))

    def _find_step(self, with_curvature: bool) -> float:
        """Solve the QP, and return the scaled size of its step, or NaN."""
        workspace, kernels, header = self.workspace, self.workspace.kernels, self.workspace.header
        if with_curvature:
            workspace.find_curvature()
        if workspace.tuning.problem.solver.qp == "osqp":
            from drnmpc_ros.solver.osqp_backend import solve_by_osqp  # Slow to import.

            if solve_by_osqp(workspace, with_curvature, self._deadline - perf_counter()):
                return kernels.begin_search()
        # Away from a solution the full Hessian is often indefinite, and a part of it still helps.
        for share in (1.0, 0.5, 0.0) if with_curvature else (0.0,):
            header["curvature"] = share
            if kernels.solve_by_active_set() > 0 or kernels.solve_by_interior_point() > 0:
                size = kernels.begin_search()
                if not share or header["slope"] < 0 or size < 1e-3:
                    return size
        return math.nan

    def _search(self, trusted: bool) -> bool:
        """Move along the step as far as the merit falls; a trusted step need only stay finite."""
        workspace, kernels, header = self.workspace, self.workspace.kernels, self.workspace.header
        length = 1.0
        while length >= _SHORTEST_STEP:
            header["length"] = length
            kernels.move()
            workspace.linearise()
            merit = kernels.evaluate()
            if trusted and math.isfinite(merit):
                return True
            start = header["start_merit"]
            if merit <= start + _SUFFICIENT_DECREASE * length * header["slope"] + 1e-13 * start:
                return True
            length, trusted = length / 2, False
        return False
