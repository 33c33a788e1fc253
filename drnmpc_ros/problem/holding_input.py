"""The inputs that make a model follow given states: bounded nonlinear least squares."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.constraints import Constraints
from drnmpc_ros.problem.models.model import Model

_NEWTON_STEPS = 50
_HALVINGS = 30
# A set point is typed with a few digits, so the terms of the model cancel only that far.
_HELD = 3e-4


@dataclass(frozen=True, eq=False)
class InputSearch:
    """Finds the input that leads from a state nearest to a target, in one period."""

    model: Model
    offset: Array
    """The disturbance's mean, which the nominal model holds."""
    constraints: Constraints | None = None
    drifting: NDArray[np.bool_] | None = None
    """States that may run on at a set point, as the position does at a steady speed."""

    def inputs(self, states: Array, guess: Array) -> Array:
        """For each row, the input that leads nearest to the next; for the last, that holds it.

        The result is NaN where the model is not finite.
        """
        targets, counted = np.vstack([states[1:], states[-1:]]), np.ones(states.shape)
        counted[-1] = self._counted
        task = np.stack([states, targets, counted], axis=1)
        inputs, errors = self._descend(task, np.tile(guess, (len(states), 1)))
        missed = ~(errors <= 1e-12 * (1 + np.abs(states).max(axis=1)))
        if missed.any() and not self.model.equations.is_affine_in_input:
            starts = self._other_guesses(guess)
            stuck = missed & self._may_be_stuck(task, inputs, starts)
            if stuck.any():
                found = self._restart(task[stuck], starts, inputs[stuck], errors[stuck])
                inputs[stuck], errors[stuck] = found
        if self.constraints is not None:
            rows = self.constraints.input
            for k in np.flatnonzero((inputs @ rows.F.T > rows.f).any(axis=1)):
                inputs[k] = self._within_polytope(task[k], inputs[k], k == len(states) - 1)
        return np.where(np.isfinite(errors)[:, None], inputs, np.nan)

    def drift(self, state: Array, u: Array) -> Array:
        """How far each state moves in one period under u; 0 where that counts as held."""
        reached, A, B = self.model.linearise(state, u)
        moved = self.model.difference(reached + self.offset, state) * self._counted
        terms = np.abs(A - np.eye(len(A))) @ np.abs(state) + np.abs(B) @ np.abs(u)
        # An estimated offset has parts that no input cancels.
        allowed = _HELD * terms + 1e-9 * (1 + np.abs(state)) + np.linalg.norm(self.offset)
        return np.where(np.abs(moved) > allowed, moved, 0.0)

    @property
    def _counted(self) -> Array:
        return np.ones(self.model.nx) if self.drifting is None else (~self.drifting).astype(float)

    @property
    def _box(self) -> tuple[Array, Array]:
        if self.constraints is None:
            return np.full(self.model.nu, -np.inf), np.full(self.model.nu, np.inf)
        return self.constraints.input_lower, self.constraints.input_upper

    def _miss(self, task: Array, inputs: Array) -> tuple[Array, Array, Array]:
        """The target less the state reached, its length (inf if not finite), and B."""
        states, targets, counted = task.swapaxes(0, 1)
        reached, _, B = self.model.linearise(states, inputs)
        with np.errstate(invalid="ignore", over="ignore"):
            miss = self.model.difference(targets, reached + self.offset) * counted
            length = np.linalg.norm(miss, axis=1)
        finite = np.isfinite(length) & np.isfinite(B).all(axis=(1, 2))
        B[~finite] = 0.0
        return miss, np.where(finite, length, np.inf), B * counted[:, :, None]

    def _descend(
        self, task: Array, starts: Array, least_gain: float = 1e-14
    ) -> tuple[Array, Array]:
        """Projected Gauss-Newton with backtracking, on all rows at once.

        A row ends when its step would shorten the miss by less than `least_gain` of it.
        """
        lower, upper = self._box
        inputs = np.clip(starts, lower, upper)
        miss, errors, B = self._miss(task, inputs)
        rounding = 1e-14 * (1 + np.abs(task[:, 1]).max(axis=1))
        rows = np.flatnonzero(np.isfinite(errors))
        for _ in range(_NEWTON_STEPS):
            if not len(rows):
                break
            u, pull = inputs[rows], np.einsum("ij,ijk->ik", miss[rows], B[rows])
            free = ~((u <= lower) & (pull < 0) | (u >= upper) & (pull > 0))
            steps = (np.linalg.pinv(B[rows] * free[:, None]) @ miss[rows, :, None])[:, :, 0]
            moved = np.zeros(len(inputs), dtype=bool)
            for _ in range(_HALVINGS):
                trial = np.clip(inputs[rows] + steps, lower, upper)
                change = np.abs(trial - inputs[rows]).max(axis=1)
                matters = change > 1e-11 * (1 + np.abs(inputs[rows]).max(axis=1))
                left = miss[rows] - np.einsum("ijk,ik->ij", B[rows], steps)
                matters &= np.linalg.norm(left, axis=1) < (1 - least_gain) * errors[rows]
                rows, steps, trial = rows[matters], steps[matters], trial[matters]
                if not len(rows):
                    break
                found = self._miss(task[rows], trial)
                better = found[1] <= errors[rows] + rounding[rows]
                for kept, new in zip((inputs, miss, errors, B), (trial, *found), strict=True):
                    kept[rows[better]] = new[better]
                moved[rows[better]] = True
                rows, steps = rows[~better], steps[~better] / 2
            rows = np.flatnonzero(moved)
        return inputs, errors

    def _other_guesses(self, guess: Array) -> Array:
        """All over the input range. Of two mirrored solutions, the larger is found first."""
        lower, upper = self._box
        signs = np.ones((12, len(guess))) * np.tile([[1], [-1]], (6, 1))
        signs[8:] = np.random.default_rng(0).uniform(-1, 1, signs[8:].shape)
        shares = np.repeat([0.25, 0.1, 0.45, 1, 0.5, 0.5], 2)[:, None]
        sizes = np.repeat([1, 0.01, 30, 1000, 3, 10], 2)[:, None]
        moves = np.where(np.isfinite(upper - lower), shares * (upper - lower), sizes)
        return np.clip(guess + signs * moves, lower, upper)

    def _may_be_stuck(self, task: Array, inputs: Array, starts: Array) -> NDArray[np.bool_]:
        """Where u has no first-order effect, as with u² at 0, Gauss-Newton cannot move."""
        lower, upper = self._box
        miss, errors, B = self._miss(task, inputs)
        reachable = np.linalg.norm(B @ np.linalg.pinv(B) @ np.nan_to_num(miss)[:, :, None], axis=1)
        is_saturated = np.count_nonzero((inputs <= lower) | (inputs >= upper), axis=1) > 0
        is_saturated[-1] = False  # The set point is worth a search in any case.
        stuck = ~np.isfinite(errors)
        stuck |= np.linalg.matrix_rank(B) < min(B.shape[1:])
        stuck |= (reachable[:, 0] > 1e-3 * errors) & ~is_saturated
        stuck[-1] |= self._miss(task[[-1] * len(starts)], starts)[1].min() < errors[-1]
        return stuck

    def _restart(
        self, task: Array, starts: Array, inputs: Array, errors: Array
    ) -> tuple[Array, Array]:
        """Descend roughly from each start, and finish the first that is as good as any."""
        count = len(starts)
        tasks, guesses = task.repeat(count, axis=0), np.tile(starts, (len(task), 1))
        found, lengths = self._descend(tasks, guesses, least_gain=1e-4)
        found = np.concatenate([inputs[:, None], found.reshape(len(task), count, -1)], axis=1)
        lengths = np.column_stack([errors, lengths.reshape(len(task), count)])
        good = 1.001 * lengths.min(axis=1) + 1e-10 * (1 + np.abs(task[:, 1]).max(axis=1))
        chosen = np.arange(len(task)), (lengths <= good[:, None]).argmax(axis=1)
        return self._descend(task, found[chosen])

    def _within_polytope(self, task: Array, u: Array, is_set_point: bool) -> Array:
        """For constraints that couple the inputs. Along a trajectory, the nearest allowed input."""
        assert self.constraints is not None
        start = self.constraints.project(u)
        size = self._miss(task[None], start[None])[1][0]
        if not (is_set_point and 0 < size < np.inf):
            return start
        from scipy.optimize import LinearConstraint, minimize  # Slow to import, and seldom needed.

        def objective(u: Array) -> tuple[float, Array]:
            miss, length, B = self._miss(task[None], u[None])
            return (length[0] / size) ** 2, -2 * miss[0] @ B[0] / size**2

        rows = self.constraints.input
        allowed = LinearConstraint(rows.F, ub=rows.f)
        found = minimize(objective, start, jac=True, method="SLSQP", constraints=allowed, tol=1e-20)
        return self.constraints.project(found.x) if found.fun < 1 else start
