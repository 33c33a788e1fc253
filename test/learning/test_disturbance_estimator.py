import numpy as np
import pytest

from drnmpc_ros import load_problem
from drnmpc_ros.learning.estimator import DisturbanceEstimator

PROBLEM = load_problem("mass_spring")
INSIDE, OUTSIDE = np.array([0, 0.05]), np.array([0, 0.4])


def test_residuals_push_out_the_stated_samples_and_a_reset_restores_them():
    estimator = DisturbanceEstimator(PROBLEM, window=8, refresh_every=4)
    due = []
    for k in range(4):
        estimator.add(INSIDE * k / 4)
        due.append(estimator.is_due)
    assert due == [False, False, False, True]
    expected = [*PROBLEM.ambiguity.samples[1:], *(INSIDE * k / 4 for k in range(4))]
    assert np.array_equal(estimator.refresh().samples, expected)
    estimator.reset()
    assert np.array_equal(estimator.refresh().samples, PROBLEM.ambiguity.samples)


@pytest.mark.parametrize("polytope", [False, True])
def test_widen_keeps_an_outlier_unclipped_until_it_leaves_the_window(polytope):
    diamond = {"H": [[50, 1], [50, -1], [-50, 1], [-50, -1]], "h": [0.2] * 4}
    problem = PROBLEM.changed({"ambiguity.support": diamond}) if polytope else PROBLEM
    estimator = DisturbanceEstimator(problem, window=6, refresh_every=100)
    assert not estimator.add(OUTSIDE)
    assert estimator.is_due, "the controller must hear of it at once"
    found = estimator.refresh()
    assert found.outside == 1 and estimator.is_widened
    assert problem.changed(found.changes()).ambiguity.samples[-1].tolist() == OUTSIDE.tolist()
    for _ in range(6):
        estimator.add(INSIDE)
    estimator.refresh()
    assert not estimator.is_widened and estimator.outside == 1


@pytest.mark.parametrize(("policy", "w"), [("exclude", OUTSIDE), ("widen", np.full(2, np.nan))])
def test_an_excluded_residual_is_counted(policy, w):
    estimator = DisturbanceEstimator(PROBLEM, outside=policy)
    estimator.add(w)
    found = estimator.refresh()
    assert (found.outside, len(found.samples), found.support["upper"][1]) == (1, 5, 0.1)


def test_an_automatic_radius_and_support_scale_with_the_residuals():
    problem = PROBLEM.changed({"ambiguity.radius": "auto", "ambiguity.support": "auto"})
    residuals, sets = np.random.default_rng(0).normal(0, [1e-4, 0.02], (40, 2)), []
    estimator = DisturbanceEstimator(problem, window=40)
    for scale in (1, 3):
        for w in residuals:
            estimator.add(scale * w)
        sets.append(estimator.refresh())
    assert sets[1].radius == pytest.approx(3 * sets[0].radius) and sets[0].radius > 0
    assert sets[1].support["upper"] == pytest.approx(3 * sets[0].support["upper"])
