"""Wrong measurements stay out of the window, and changes of the plant get in."""

import numpy as np
import pytest

from drnmpc_ros import load_problem
from drnmpc_ros.learning.estimator import DisturbanceEstimator

PROBLEM = load_problem("mass_spring").changed({"ambiguity.support": "auto"})
MODEL, STD = PROBLEM.model, np.array([1e-3, 0.02])


def _learn(disturbances, errors=None, problem=PROBLEM):
    """Return the estimator after a run whose measurements are wrong by `errors`, by period."""
    estimator, x = DisturbanceEstimator(problem, window=len(disturbances)), np.zeros(2)
    errors, measured = errors or {}, x
    for k, w in enumerate(disturbances, 1):
        u = [-3 * x[0] - 3 * x[1]]
        x, before = MODEL.step(x, u) + w, measured
        measured = x + errors.get(k, 0)
        estimator.add(measured - MODEL.step(before, u))
        if estimator.is_due:
            estimator.refresh()
    return estimator


def _calm(seed, count=150):
    return np.random.default_rng(seed).normal(0, STD, (count, 2))


@pytest.mark.parametrize("error", [[0, 5], [0, -0.4], [0.05, 0], [-3, 0], [1, 1]])
@pytest.mark.parametrize("seed", range(3))
def test_both_residuals_of_a_wrong_measurement_are_left_out(error, seed):
    calm = _calm(seed)
    estimator = _learn(calm, {100: np.array(error)})
    assert estimator.samples[-100:] == pytest.approx(np.delete(calm, [99, 100], 0)[-100:])


def test_a_wrong_measurement_inside_a_wide_support_is_left_out():
    wide = PROBLEM.changed({"ambiguity.support": {"lower": [-1, -9], "upper": [1, 9]}})
    assert np.abs(_learn(_calm(0), {100: np.array([0, 5])}, wide).samples).max() < 0.1


def test_a_sensor_that_is_wrong_for_three_periods():
    estimator = _learn(_calm(0), dict.fromkeys((100, 101, 102), np.array([0, 5])))
    assert np.abs(estimator.samples).max() < 0.1


@pytest.mark.parametrize(("scale", "offset"), [(3, 0), (50, 0), (1, [0, 2])])
def test_a_lasting_change_is_learned_whole_and_in_its_order(scale, offset):
    disturbances = _calm(1)
    disturbances[110:] = scale * disturbances[110:] + offset
    estimator = _learn(disturbances)
    assert estimator.samples[-40:] == pytest.approx(disturbances[-40:])


def test_a_lasting_change_does_not_bring_an_earlier_spike_back():
    disturbances = _calm(1)
    disturbances[110:] *= 4
    estimator = _learn(disturbances, {100: np.array([0, 5])})
    assert estimator.outliers == 2 and np.abs(estimator.samples).max() < 0.5


def test_a_single_gust_is_kept():
    disturbances = _calm(2)
    disturbances[100, 1] = 0.3
    assert _learn(disturbances).samples == pytest.approx(disturbances)


def test_heavy_tails_lose_hardly_a_sample():
    disturbances = np.random.default_rng(0).standard_t(3, (2000, 2)) * STD
    assert _learn(disturbances).outliers <= 6
