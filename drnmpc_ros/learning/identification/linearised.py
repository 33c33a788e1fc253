"""The filter's innovations in a log, quickly, for any noise and for nearby parameters."""

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.estimation.kalman import KalmanFilter
from drnmpc_ros.estimation.layout import layout
from drnmpc_ros.learning.identification.filter_log import FilterLog
from drnmpc_ros.learning.identification.filter_run import FilterRun
from drnmpc_ros.learning.series import Indices
from drnmpc_ros.problem.estimator import Estimator, Noise
from drnmpc_ros.problem.models.model import Model

_DIFFERENCE = 1e-5  # of a parameter's size


class LinearisedLog:
    """The model is linearised along a run of the filter, whose outliers stay out.

    Only estimates from earlier measurements enter each prediction and its derivatives, so the
    sensors' noise does not bias a fit, as it does one on differences of measured states.
    """

    def __init__(
        self,
        model: Model,
        estimator: Estimator,
        log: FilterLog,
        run: FilterRun,
        places: Indices,
        sizes: Array,
    ) -> None:
        """`places` are those of the fitted parameters in p, and `sizes` their usual sizes."""
        sensors, shapes, count = estimator.sensors, layout(model.nx, model.nu), len(log)
        self._filter = KalmanFilter(model, sensors, estimator.noise)
        self._periods = periods = np.zeros(count, shapes.period)
        self._readings = readings = np.zeros(log.y.shape, shapes.reading)
        periods["readings"] = readings.ctypes.data + readings.strides[0] * np.arange(count)
        self._filter.header["periods"] = periods.ctypes.data
        self._filter.header["period_count"] = count
        is_restart = np.isnan(run.estimates[:, 0])
        for step, covariance in run.restarts.items():
            is_restart[step], periods["P"][step] = True, covariance
        for step, covariance in run.doubts.items():
            periods["doubt"][step] = covariance
        periods["is_restart"], periods["x"] = is_restart, run.estimates
        x, points, last_p = run.starts, run.priors, log.last_p
        # Where an estimate has wrapped with its sensor, the linear filter's must do the same.
        turns = np.where(model.angles, np.round((run.estimates - points) / (2 * np.pi)), 0.0)
        self._nominal, self._misses = run.nominal + 2 * np.pi * turns, run.innovations
        periods["start"], periods["point"] = x, points + 2 * np.pi * turns
        periods["A"] = model.linearise(x, log.u, log.p)[1]
        readings["C"] = sensors.jacobians(model, points, log.last_u, last_p)
        readings["is_used"] = run.is_used
        self.is_scored = run.is_used & log.is_period[:, None]
        """Steps × measured values: those whose innovations count."""

        self._on_states = np.zeros((count, model.nx, len(places)))
        self._on_values = np.zeros((*log.y.shape, len(places)))
        for k, (place, size) in enumerate(zip(places, _DIFFERENCE * sizes, strict=True)):
            for sign in (1, -1):
                move = sign * size * (np.arange(log.p.shape[1]) == place)
                measured = sensors.measure(model, points, log.last_u, last_p + move)
                self._on_states[:, :, k] += sign * log.predict(model, x, log.p + move) / (2 * size)
                self._on_values[:, :, k] += sign * measured / (2 * size)
        np.nan_to_num(self._on_states, copy=False)
        np.nan_to_num(self._on_values, copy=False)

    def innovations(self, noise: Noise, change: Array) -> tuple[Array, Array]:
        """Return the scored innovations and their variances, with the parameters changed so."""
        return self.moved_innovations(noise, self._on_states @ change, self._on_values @ change)

    def moved_innovations(
        self, noise: Noise, on_states: Array, on_values: Array
    ) -> tuple[Array, Array]:
        """The same, if each step's predicted state and values were that much larger."""
        self._filter.set_noise(noise)
        self._periods["f"] = self._nominal + on_states
        self._readings["miss"] = self._misses - on_values
        self._filter.run_linearised()
        readings = self._readings
        return readings["innovation"][self.is_scored], readings["variance"][self.is_scored]
