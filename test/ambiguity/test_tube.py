"""Proposition 2 against optimal transport, and the linearisation error against the plant."""

import itertools

import numpy as np
import ot
import pytest

from drnmpc_ros import load_problem, solve

METRICS = {1: "cityblock", 2: "euclidean", "inf": "chebyshev"}


def distance(a, b, norm, scales):
    return ot.emd2([], [], ot.dist(a / scales, b / scales, metric=METRICS[norm]), numItermax=10**7)


def propagate(closed_loop, atoms):
    """Every sequence of atoms, as the error that it leads to."""
    errors = np.zeros((1, atoms.shape[1]))
    for A in closed_loop:
        errors = np.array([A @ e + w for e, w in itertools.product(errors, atoms)])
        yield errors


@pytest.mark.parametrize("norm", METRICS)
@pytest.mark.parametrize("mode", ["riccati", "zero"])
def test_the_tube_holds_the_true_wasserstein_distance(mode, norm):
    random, scales = np.random.default_rng(1), np.array([0.3, 2.0])
    samples, truth = random.uniform(-0.03, 0.03, (2, 3, 2))
    radius = distance(samples, truth, norm, scales)
    support = {"lower": [-0.03, -0.03], "upper": [0.03, 0.03]}
    ambiguity = {
        "samples": samples,
        "support": support,
        "radius": radius,
        "norm": norm,
        "scales": scales,
    }
    changes = {"horizon": 5, "ambiguity": ambiguity, "feedback.mode": mode, "constraints": None}
    solution = solve(load_problem("mass_spring").changed(changes))
    pairs = zip(
        *(propagate(solution.closed_loop, atoms) for atoms in (samples, truth)), strict=True
    )
    true = np.array([distance(a, b, norm, scales) for a, b in pairs])
    radii = solution.tube_radii()
    assert radii[0] == 0 and radii[1] == pytest.approx(true[0])
    assert (true <= radii[1:] + 1e-12).all()
    assert (radii <= solution.tube_radii(product_of_norms=True) + 1e-12).all()


def test_the_invariant_radius_is_where_the_tube_settles():
    changes = {"initial_state": [0, 0], "feedback.mode": "fixed", "horizon": 300}
    solution = solve(load_problem("mass_spring").changed(changes))
    assert solution.invariant_radius() == pytest.approx(solution.tube_radii()[-1], rel=1e-7)


def test_without_feedback_there_is_no_invariant_radius():
    assert (
        solve(load_problem("mass_spring").changed({"feedback.mode": "zero"})).invariant_radius()
        is None
    )


def pendulum_near_rest(**region):
    box = {"state": {"lower": [-2, -4], "upper": [2, 4]}, "input": {"lower": [-1], "upper": [1]}}
    return load_problem("pendulum").changed(
        {
            "horizon": 12,
            "initial_state": [0.8, 0],
            "reference.state": [0.6, 0],
            "linearisation_error": box | region,
        }
    )


def test_mu_is_half_the_largest_curvature():
    problem = pendulum_near_rest().changed({"dt": 1e-3})
    # To first order in dt, the next velocity has the one second derivative dt sin(angle) / inertia.
    assert solve(problem).linearisation_error().mu[1] == pytest.approx(1e-3 / 0.0626 / 2, rel=5e-3)


def test_the_reachable_sets_hold_the_plants_true_linearisation_error():
    problem, random = pendulum_near_rest(), np.random.default_rng(0)
    solution = solve(problem)
    error = solution.linearisation_error()
    assert error.plan_in_region and np.isfinite(error.half_widths).all()
    x, linear = np.tile(problem.initial_state, (500, 1)), np.zeros((500, 2))
    for i in range(problem.horizon):
        w = problem.ambiguity.support.upper * random.choice([-1, 1], x.shape)
        x = problem.model.step(x, x @ solution.K[i].T + solution.c[i]) + w
        linear = linear @ solution.closed_loop[i].T + w
        assert (np.abs(x - solution.z[i + 1] - linear) <= error.half_widths[i + 1] + 1e-8).all()


def test_the_linearisation_error_is_backed_off_for_only_when_asked():
    plain, asked = solve(pendulum_near_rest()), solve(pendulum_near_rest(backoff=True))
    extra = asked.linearisation_error().backoff
    assert extra.max() > 1e-4
    np.testing.assert_allclose(asked.backoff, plain.backoff + extra, atol=1e-7)
