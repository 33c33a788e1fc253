"""The rate near a bound, and its confidence interval."""

from statistics import NormalDist

import numpy as np
import pytest
from scipy.signal import lfilter

from drnmpc_ros import load_problem, simulate
from drnmpc_ros.simulation.violation_rate import held_flags, violation_rate


@pytest.mark.parametrize("correlation", [0, 0.8, 0.95])
@pytest.mark.parametrize("true_rate", [0.01, 0.05])
def test_the_interval_covers_the_true_rate_although_violations_come_in_runs(correlation, true_rate):
    white = np.random.default_rng(0).normal(size=(300, 3100))
    errors = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], white)[:, 100:]
    violated = errors > NormalDist().inv_cdf(1 - true_rate)
    found = np.array([violation_rate([(np.ones(3000, bool), v)]).interval for v in violated])
    assert np.mean((found[:, 0] <= true_rate) & (true_rate <= found[:, 1])) >= 0.9
    assert np.median(found[:, 1]) < 4 * true_rate


@pytest.mark.parametrize(
    ("steps", "violations", "outcome"),
    [
        (0, 0, "unchecked"),
        (20, 0, "unchecked"),
        (500, 9, "kept"),
        (100, 6, "doubtful"),
        (200, 50, "broken"),
        (40, 40, "broken"),
    ],
)
def test_nothing_is_kept_that_was_not_tested(steps, violations, outcome):
    violated = np.zeros(1000, bool)
    violated[np.linspace(0, max(steps - 1, 0), violations).astype(int)] = True
    found = violation_rate([(np.arange(1000) < steps, violated)])
    assert found.outcome(0.05) == outcome


def test_a_period_without_a_plan_counts_as_the_last_plan_did():
    flags = held_flags(np.array([1, 4]), np.array([True, False]), 6)
    assert flags.tolist() == [False, True, True, True, False, False]


def test_relaxed_steps_count_and_steps_at_rest_do_not():
    problem = load_problem("mass_spring_gusts").changed(
        {
            "initial_state": [-2, 3],
            "constraints.input": {"lower": [-8], "upper": [8]},
            "horizon": 40,
        }
    )
    runs = simulate(problem, duration=14)
    (found,), (run,) = runs.violation_rates, runs.runs
    assert runs.status_counts["relaxed"] > 2
    assert found.violations == run.crossed.sum() > 2 and found.steps < 60
