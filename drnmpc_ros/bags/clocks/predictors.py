"""A log's one-step prediction errors under other inputs, from whole states or from a filter."""

from dataclasses import replace

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.learning.identification.filter_log import FilterLog
from drnmpc_ros.learning.identification.filter_run import run_filter
from drnmpc_ros.learning.identification.identify import rough_estimator
from drnmpc_ros.learning.identification.linearised import LinearisedLog
from drnmpc_ros.learning.prediction_error import prediction_errors
from drnmpc_ros.learning.residuals import LogPeriods
from drnmpc_ros.learning.series import Series
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.problem import Problem

# Of the process noise's variance: from a filter that trusts the sensors to one that smooths.
_NOISE_FACTORS = 1e4, 1.0, 1e-2, 1e-4


class StatePredictor:
    """Predicts from each measured state. `starts` and `changes` have one row for each period."""

    def __init__(self, model: Model, periods: LogPeriods) -> None:
        self._model, self._periods = model, periods
        self.starts = periods.first.values
        self.changes = model.difference(periods.last.values, self.starts)

    def errors(self, inputs: Series) -> Array:
        """Return the residuals, 1 × periods × states."""
        first, last = self._periods.first, self._periods.last
        return prediction_errors(self._model, first, last, inputs, False, 0.0)[None]


class FilterPredictor:
    """Predicts from the measured values alone. `changes` is NaN where one does not count.

    The filter runs once, with wide noise, and is then linear in what other inputs would change.
    """

    def __init__(self, problem: Problem, periods: LogPeriods) -> None:
        self._model = model = problem.model
        self._log = log = FilterLog.of(model, periods, (-np.inf, np.inf))
        estimator = rough_estimator(problem, log)
        self._sensors, noise = estimator.sensors, estimator.noise
        self._noises = [
            replace(noise, process=factor * noise.process, drift=factor * noise.drift)
            for factor in _NOISE_FACTORS
        ]
        self._run = run = run_filter(model, estimator, problem.initial_state, log)
        self._linearised = LinearisedLog(model, estimator, log, run, np.zeros(0, int), np.zeros(0))
        self.starts = run.starts
        counts = self._linearised.is_scored & run.is_counted[:, None]
        before = self._sensors.measure(model, self.starts, log.u, log.p)
        self.changes = np.where(counts, self._sensors.difference(log.y, before), np.nan)
        self._as_run = self._predictions(log)

    def errors(self, inputs: Series) -> Array:
        """Return the innovations, noises × periods × measured values.

        Each value's are scaled to its mean variance, so that their squares give the likelihood.
        """
        moves = np.subtract(self._predictions(self._log.with_inputs(inputs)), self._as_run)
        on_states, on_values = np.split(moves, [self._model.nx], axis=1)
        counts = np.isfinite(self.changes)
        found = np.full((2, len(self._noises), *counts.shape), np.nan)
        for k, noise in enumerate(self._noises):
            found[:, k, self._linearised.is_scored] = self._linearised.moved_innovations(
                noise, on_states, on_values
            )
        innovations, logarithms = found[0], np.where(counts, np.log(found[1]), 0.0)
        mean = logarithms.sum(axis=1, keepdims=True) / np.maximum(counts.sum(axis=0), 1)
        return innovations * np.exp((mean - logarithms) / 2)

    def _predictions(self, log: FilterLog) -> Array:
        """The states, and beside them the measured values, which may depend on the input."""
        model = self._model
        values = self._sensors.measure(model, self._run.priors, log.last_u, log.last_p)
        return np.hstack([log.predict(model, self.starts, log.p), values])
