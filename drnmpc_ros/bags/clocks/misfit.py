"""How badly a model explains what was measured, for each guess at when the commands acted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.bags.clocks.predictors import FilterPredictor, StatePredictor
from drnmpc_ros.bags.parts import ABSURD
from drnmpc_ros.errors import InputError
from drnmpc_ros.files.logs import Log
from drnmpc_ros.learning.residuals import LogPeriods, cut_periods
from drnmpc_ros.learning.series import Flags, Series
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.problem import Problem

_MOST_PERIODS, _MOST_COMMANDS, _FEWEST_PERIODS = 1000, 5000, 8  # that are looked at
_STRETCHES = 10
_LEAST_RATIO = 1.5  # of the products of two guesses' variances
_CHANCE, _CHANCE_OF_A_VALUE = 25, 5  # twice a log likelihood ratio that overfitting may give
_EXACT = 1e-7  # of a value's change in a period
_PERSISTENCES = 0.0, 0.5, 0.8, 1.0  # of an error, from one period to the next
_GLITCH = 5.0  # times a large change in a period
_LARGEST_GAIN = 2.0  # of the commands' true effect, over that in the model


@dataclass(frozen=True, eq=False)
class Plant:
    """What a guess at the skew is tested on. `measured` is timed by its own clock."""

    model: Model
    measured: Series
    commands: Array
    delay: float
    filtered: Problem | None = None
    """The problem whose estimator takes those values. Without one, they are whole states."""


class Misfit:
    """Compares guesses on one set of periods. `times` is a first guess, as in a call."""

    def __init__(self, plant: Plant, times: Array) -> None:
        model, self._plant = plant.model, plant
        self.can_tell, self.margin = False, math.inf
        """By how much a guess must be better than another to be believed."""
        periods = _liveliest_periods(plant, self._inputs(times))
        if periods is None:
            return
        with np.errstate(all="ignore"):
            self._predictor = predictor = (
                FilterPredictor(plant.filtered, periods)
                if plant.filtered
                else StatePredictor(model, periods)
            )
            steady = Series(np.array([-np.inf]), np.median(plant.commands, axis=0)[None])
            self._steady_errors = predictor.errors(steady)
            x = predictor.starts
            known = np.hstack([x, model.step(x, steady.values) - x])
        is_sound = (np.abs(known) < ABSURD).all(axis=1, keepdims=True)
        varies = np.fmax.reduce(periods.last.values) > np.fmin.reduce(periods.last.values)
        counts = np.isfinite(predictor.changes) & is_sound & varies
        values = [_Value(rows, known, predictor.changes[:, j]) for j, rows in enumerate(counts.T)]
        self._values = {j: v for j, v in enumerate(values) if v.freedom >= _FEWEST_PERIODS}
        if self._values:
            freedom = min(value.freedom for value in self._values.values())
            chance = (_CHANCE + _CHANCE_OF_A_VALUE * len(self._values)) / freedom
            self.can_tell, self.margin = True, max(math.log(_LEAST_RATIO), chance)

    def __call__(self, times: Array, sign: float = 1.0) -> float:
        """The sum over the measured values of the logarithm of their unexplained variance.

        With a `sign` of -1, the commands have the opposite of their effect in the model.
        """
        steady = self._steady_errors
        with np.errstate(all="ignore"):
            effects = sign * (steady - self._predictor.errors(self._inputs(times)))
            variances = [
                v.variance(steady[..., j], effects[..., j]) for j, v in self._values.items()
            ]
            totals = np.log(variances).sum(axis=0)
        return float(np.where(np.isfinite(totals), totals, np.inf).min())

    def to_beat(self, times: Array) -> float:
        """The misfit below which a guess is clearly better than `times`, with either sign."""
        return min(self(times), self(times, -1.0)) - self.margin

    def _inputs(self, times: Array) -> Series:
        starts, commands = np.maximum.accumulate(times) + self._plant.delay, self._plant.commands
        return Series(np.append(-np.inf, starts), np.vstack([commands[:1], commands]))


class _Value:
    """Takes out of one measured value's prediction errors what else would pass for a lag.

    - A wrong parameter: whatever the `known` columns explain, and another gain of the commands.
    - A controller's answer to a disturbance would pass for its cause, so that gain is not negative.
    - Older commands would stand in for a disturbance that persists, so the errors may persist.
    """

    def __init__(self, rows: Flags, known: Array, changes: Array) -> None:
        from scipy.linalg import orth  # Slow to import, and most logs need no search.

        self._rows, self.freedom = rows, 0
        if rows.sum() > _FEWEST_PERIODS:
            columns = known[rows] / np.maximum(np.abs(known[rows]).max(axis=0), 1e-100)
            columns = np.vstack([np.ones(len(columns)), columns.T])
            self._bases = [orth(_whitened(columns, each).T, 1e-9) for each in _PERSISTENCES]
            self._rounding = _EXACT**2 * np.mean(changes[rows] ** 2) + 1e-100
            self.freedom = len(self._bases[0]) - self._bases[0].shape[1] - 1

    def variance(self, errors: Array, effects: Array) -> Array:
        """For each row of the `errors` under a steady input, and the commands' `effects`."""
        found = []
        for persistence, basis in zip(_PERSISTENCES, self._bases, strict=True):
            both = _whitened(np.array([errors, effects])[..., self._rows], persistence)
            error, effect = both - both @ basis @ basis.T
            gain = (error * effect).sum(axis=1) / ((effect**2).sum(axis=1) + 1e-200)
            rest = error - np.clip(gain, 0.0, _LARGEST_GAIN)[:, None] * effect
            found.append(np.mean(rest**2, axis=1))
        return np.min(found, axis=0) + self._rounding


def _whitened(rows: Array, persistence: float) -> Array:
    return rows[..., 1:] - persistence * rows[..., :-1]


def _has_glitch(first: Array, last: Array) -> Flags:
    """For each period, whether a value jumps by far more than in all but a few periods."""
    with np.errstate(all="ignore"):
        jumps = np.nan_to_num(np.abs(last - first))
        few = min(max(4, len(jumps) // 50), len(jumps) - 1)
        large = np.sort(jumps, axis=0)[-1 - few]
        return np.any((jumps > _GLITCH * large) & (large > 0), axis=1)


def _liveliest_periods(plant: Plant, inputs: Series) -> LogPeriods | None:
    """The stretches in which the commands change most. None if the log has too few periods."""
    measured, times, commands = plant.measured, inputs.times[1:], plant.commands
    try:
        periods = cut_periods(
            plant.model, Log("", measured.times, measured.values, times, commands)
        )
    except InputError:  # Whoever needs the periods will say why there are none.
        return None
    first, last = periods.first, periods.last
    begin, end = np.searchsorted(times, [first.times, last.times])
    usable = (first.times >= times[0] + plant.model.dt) & (last.times <= times[-1])
    usable &= ~_has_glitch(first.values, last.values)
    rows = np.flatnonzero(usable & (end - begin < _MOST_COMMANDS / 20))
    if len(rows) <= _FEWEST_PERIODS:
        return None
    moves = np.abs(np.diff(commands, axis=0, prepend=commands[:1]))
    travel = np.append(0.0, np.cumsum(moves @ (1 / (moves.sum(axis=0) + 1e-100))))
    most = min(_MOST_PERIODS, _MOST_COMMANDS // (1 + (end - begin)[rows].max()))
    stretch = np.arange(len(rows)) // (most // _STRETCHES)
    liveliness = np.bincount(stretch, (travel[end] - travel[begin])[rows])
    rows = rows[np.isin(stretch, np.argsort(-liveliness)[:_STRETCHES])]
    first, last = (Series(each.times[rows], each.values[rows]) for each in (first, last))
    return replace(periods, first=first, last=last, inputs=inputs, at_rate=False)
