"""The noise, and any parameters, that make a log likeliest: the prediction-error method."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.errors import InputError
from drnmpc_ros.learning.identification.filter_log import FilterLog
from drnmpc_ros.learning.identification.filter_run import FilterRun, run_filter
from drnmpc_ros.learning.identification.likelihood import Likelihood, Unknowns
from drnmpc_ros.learning.identification.linearised import LinearisedLog
from drnmpc_ros.learning.identification.noise_family import NoiseFamily
from drnmpc_ros.problem.estimator import Estimator
from drnmpc_ros.problem.problem import Problem

MOST_STEPS = 10_000
"""Of a longer log, the last so many periods are used."""
ROBUST = 4.0
"""The degrees of freedom of a likelihood that outliers do not lead astray."""
_FEWEST_VALUES = 20
_ROUNDS, _STEPS_IN_ROUND = 40, 3
_NO_GAIN = 0.02  # in the log-likelihood; one standard error of one unknown makes 0.5
_LONGEST_STEP, _LONGEST_CHANGE = 1.5, 0.3  # of a logarithm; and of a parameter, relative to it
_PARAMETER_PRIOR = 10.0  # its width, relative to the stated value


class Identification:
    """Alternates between a run of the filter and a few steps on the likelihood along that run."""

    def __init__(self, problem: Problem, log: FilterLog, places: Sequence[int] = ()) -> None:
        """`places` are those of the varying parameters in p that are to be fitted."""
        assert problem.estimator is not None
        self._problem, self._estimator = problem, _in_units_of(problem.estimator, log)
        self._log, self._places = log.part(slice(-MOST_STEPS, None)), np.array(places, dtype=int)
        stated = {key for key, value in problem.values["estimator"].items() if value is not None}
        guess = problem.initial_state
        self._family = NoiseFamily(problem.model, self._estimator, guess, self._log, stated)
        self._noise_values = self._family.start
        self.parameters = self._stated = problem.model.varying_values[self._places]
        self._sizes = np.where(self._stated, np.abs(self._stated), 1.0)
        self._run: FilterRun | None = None

    @property
    def estimator(self) -> Estimator:
        """With the noise that has been found so far."""
        return replace(self._estimator, noise=self._family.noise(self._noise_values))

    def use_log(self, log: FilterLog) -> None:
        """Go on with another part of the log."""
        self._log, self._run = log.part(slice(-MOST_STEPS, None)), None

    def maximise(self, freedom: float = math.inf, has_bias: bool = True) -> bool:
        """Return whether it converged. Without `has_bias`, the disturbance's mean stays zero."""
        count = len(self._noise_values)
        for _ in range(_ROUNDS):
            likelihood, values, _ = self._likelihood(freedom, has_bias)
            gains: list[float] = []
            with np.errstate(all="ignore"):
                while len(values) and len(gains) < _STEPS_IN_ROUND:
                    values, gain = likelihood.improve(values)
                    gains.append(gain)
                    if gain < _NO_GAIN or np.abs(values[count:]).max(initial=0.0) > 0.1:
                        break
            self._noise_values = values[:count]
            self.parameters = self.parameters + values[count:] * self._sizes
            if sum(gains) < _NO_GAIN:
                return True
        return False

    def parameter_statistics(self) -> tuple[Array, Array]:
        """Return the information on the parameters, and the covariance of their scores."""
        likelihood, values, linearised = self._likelihood(ROBUST, has_bias=False)
        chosen = np.arange(len(self._noise_values), len(values))
        found = likelihood.covariance(values, chosen, np.nonzero(linearised.is_scored)[0])
        units = np.outer(self._sizes, self._sizes)
        return found[0] / units, found[1] / units

    def _likelihood(
        self, freedom: float, has_bias: bool
    ) -> tuple[Likelihood, Array, LinearisedLog]:
        """The unknowns are the noise's, and then each parameter's change relative to its size."""
        problem, family, log, sizes = self._problem, self._family, self._log, self._sizes
        log.p[:, self._places], estimator = self.parameters, self.estimator
        self._run = run_filter(problem.model, estimator, problem.initial_state, log, self._run)
        with np.errstate(all="ignore"):
            linearised = LinearisedLog(
                problem.model, estimator, log, self._run, self._places, sizes
            )
        if linearised.is_scored.sum() < _FEWEST_VALUES:
            raise InputError(
                f"the filter can use {linearised.is_scored.sum()} measured values of this part of "
                f"the log, and needs {_FEWEST_VALUES}: the log is too short or has too many gaps, "
                "or the model is not finite along it"
            )
        count, free = len(self._noise_values), np.full(len(sizes), np.inf)

        def innovations(values: Array) -> tuple[Array, Array]:
            return linearised.innovations(family.noise(values[:count]), values[count:] * sizes)

        steps = np.full(count, _LONGEST_STEP)
        steps[family.biases] = 1e3 * has_bias
        # Short steps keep a mass from passing through zero, and let only a vague parameter do so.
        changes = _LONGEST_CHANGE * np.maximum(np.abs(self.parameters) / sizes, 1e-9)
        centre = family.centre if len(sizes) else family.cautious_centre
        unknowns = Unknowns(
            centre=np.append(centre, (self._stated - self.parameters) / sizes),
            precision=np.append(family.precision, (self._stated != 0) * _PARAMETER_PRIOR**-2),
            lower=np.append(family.lower, -free),
            upper=np.append(family.upper, free),
            longest_step=np.append(steps, np.where(self._stated, changes, np.maximum(changes, 1))),
        )
        values = np.append(self._noise_values, 0 * sizes)
        return Likelihood(innovations, unknowns, freedom), values, linearised


def rough_estimator(problem: Problem, log: FilterLog) -> Estimator:
    """With noise so wide that the filter follows the log, whatever the problem states."""
    assert problem.estimator is not None
    estimator = _in_units_of(problem.estimator, log)
    family = NoiseFamily(problem.model, estimator, problem.initial_state, log, set())
    return replace(estimator, noise=family.noise(family.start))


def _in_units_of(estimator: Estimator, log: FilterLog) -> Estimator:
    """The assumed spread of the states is too small where the log's numbers are large."""
    spread, factor = estimator.noise.initial_spread, 1.0
    for place, values in zip(estimator.sensors.places, log.y.T, strict=True):
        if place < len(spread) and np.isfinite(values).any():
            low, high = np.nanquantile(values, [0.25, 0.75])
            factor = max(factor, (high - low) / spread[place])
    return replace(estimator, noise=replace(estimator.noise, initial_spread=factor * spread))
