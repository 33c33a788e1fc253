"""Back-offs of chance constraints against errors that are simulated along the plan."""

import math

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.signal import lfilter

from drnmpc_ros import Controller, load_problem
from drnmpc_ros.ambiguity.box_gains import window_gain
from drnmpc_ros.ambiguity.worst_case import empirical_cvar

LEVEL, HORIZON = 0.05, 20
# A swing far from the set point, so that the plan's linearisation is not the set point's.
SWING = load_problem("pendulum").changed(
    {
        "horizon": HORIZON,
        "initial_state": [0.2, 3],
        "constraints": {"state": {"upper": [9, 20]}, "risk": {"measure": "cvar", "level": LEVEL}},
    }
)


def disturbances(kind, count, seed):
    random = np.random.default_rng(seed)
    white = random.normal(size=(count + 1, 2)) * [1e-3, 2e-2]
    if kind == "sensor":
        return white[1:] - white[:-1] @ np.array([[1, 0.04], [0, 0.97]]).T
    if kind == "wind":
        return lfilter([0.4], [1, -0.9], white[1:], axis=0)
    return white[1:] + np.array([0, 0.03]) if kind == "bias" else white[1:]


def plan_for(samples, radius=0, delay=0.0, problem=SWING):
    ambiguity = {"samples": samples, "support": "auto", "radius": radius}
    problem = problem.changed({"ambiguity": ambiguity})
    return Controller(problem, math.inf, delay * problem.dt).step(problem.initial_state).plan


def true_cvars(plan, w, delay=0):
    """Of each state constraint at each step. Feedback sees a disturbance `delay` steps late."""
    _, A, B = plan.problem.model.linearise(plan.z[:-1], plan.v)
    windows = np.lib.stride_tricks.sliding_window_view(w, len(A) + delay, axis=0)
    error = seen = np.zeros((len(windows), 2))
    for j in range(delay):
        error = error @ A[0].T + windows[:, :, j]
    cvars = []
    for i, K in enumerate(plan.K):
        error = error @ A[i].T + seen @ (B[i] @ K).T + windows[:, :, delay + i]
        seen = seen @ (A[i] + B[i] @ K).T + windows[:, :, i] @ np.linalg.matrix_power(A[i], delay).T
        cvars.append(empirical_cvar(error.T, LEVEL))
    return np.array(cvars)


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("kind", ["white", "sensor", "wind", "bias"])
def test_backoffs_are_the_cvar_of_the_error_along_the_plan(kind, delay):
    w = disturbances(kind, 4000, 0)
    plan = plan_for(w, delay=delay)
    assert plan.backoff == pytest.approx(true_cvars(plan, w, delay), rel=0.2 if delay else 0.06)
    # They also fit sequences that the controller has not seen.
    fresh = true_cvars(plan, disturbances(kind, 40_000, 1), delay)
    assert plan.backoff == pytest.approx(fresh, rel=0.25)


def test_wind_adds_up_and_sensor_noise_does_not():
    wind, sensor = (plan_for(disturbances(kind, 2000, 0)).backoff for kind in ("wind", "sensor"))
    assert wind[9, 0] > 10 * wind[0, 0] and sensor[9, 0] < 1.5 * sensor[0, 0]


@pytest.mark.parametrize("delay", [0, 1, 3])
def test_with_few_samples_the_bound_covers_independent_disturbances(delay):
    samples = disturbances("white", 60, 0)
    plan = plan_for(samples, delay=delay, problem=SWING.changed({"horizon": 10}))
    draws = samples[np.random.default_rng(0).integers(60, size=40_000)]
    assert (plan.backoff >= 0.97 * true_cvars(plan, draws, delay)).all()


def test_a_part_of_a_period_of_delay_lies_between_the_whole_ones():
    for count in (60, 1000):
        w = disturbances("white", count, 0)
        none, half, one = (plan_for(w, delay=delay).backoff[0, 1] for delay in (0, 0.5, 1))
        assert none < half < one


def test_a_delay_leaves_the_backoffs_of_an_expectation_as_they_are():
    problem = load_problem("mass_spring")
    plans = [Controller(problem, math.inf, delay).step([-2, 0]).plan for delay in (0, 0.2)]
    assert np.array_equal(plans[0].backoff, plans[1].backoff)


def test_the_radius_comes_on_top_at_every_step():
    w = disturbances("wind", 1000, 0)
    extra = plan_for(w, radius=1e-5).backoff - plan_for(w).backoff
    assert extra[0] == pytest.approx(1e-5 / LEVEL) and (extra > 0.99e-5 / LEVEL).all()


@pytest.mark.parametrize("distance", [1e-3, 0.1, 10])
def test_the_gain_of_moving_a_window_is_that_of_a_linear_program(distance):
    ambiguity = load_problem("stirred_tank").ambiguity
    terms = np.random.default_rng(0).normal(size=(3, 5, 2)) / ambiguity.scales
    support, mean = ambiguity.support, ambiguity.samples.mean(axis=0)
    limits = np.concatenate(
        [np.tile(end, 5) for end in (support.upper - mean, mean - support.lower)]
    )
    for each, found in zip(terms, window_gain(ambiguity, terms, distance), strict=True):
        gains, lengths = np.r_[each.ravel(), -each.ravel()], np.tile(1 / ambiguity.scales, 10)
        best = linprog(-gains, [lengths], [distance], bounds=np.c_[0 * limits, limits])
        assert found == pytest.approx(-best.fun)


@pytest.mark.parametrize("count", [60, 1000])
def test_backoffs_do_not_collapse_when_the_set_point_is_on_the_bound_or_beyond(count):
    problem = SWING.changed({"initial_state": [0.3, 0], "reference.state": [0.3, 0]})
    w, last = disturbances("white", count, 0), []
    for bound in (2, 0.3, 0.25):
        bounded = problem.changed({"constraints.state": {"upper": [bound, np.inf]}})
        backoff = plan_for(w, problem=bounded).backoff[:, 0]
        assert backoff[-1] > 2 * backoff[1]
        last.append(backoff[-1])
    assert last == pytest.approx([last[0]] * 3, rel=0.05)
