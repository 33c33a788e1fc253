"""The default `reference.input`, against closed forms."""

import math

import numpy as np
import pytest
from model_kit import own_problem

from drnmpc_ros.problem.reference import following_inputs


def bounded(lower, upper):
    return {"input": {"lower": lower, "upper": upper}}


@pytest.mark.parametrize(
    ("force", "constraints", "expected"),
    [
        ("u[0] ** 2 - 3", {}, math.sqrt(3)),
        ("u[0] ** 2 - 3", bounded([-4], [1]), -math.sqrt(3)),
        ("1e-6 * u[0] ** 2 - 4", {}, 2000),
        ("1e8 * u[0] ** 2 - 4", {}, 2e-4),
        ("u[0] * ca.fabs(u[0]) + 2", bounded([-5], [5]), -math.sqrt(2)),
        ("u[0] ** 3 - 8", {}, 2),
        ("ca.tanh(u[0]) - 0.6", bounded([0], [9]), math.atanh(0.6)),
        ("ca.fmax(u[0] - 20, 0) - 1", {}, 21),
        ("ca.sqrt(u[0]) - 0.1", bounded([0], [100]), 0.01),
        ("ca.cos(u[0]) + 0.5", bounded([-3], [3]), 2 * math.pi / 3),
    ],
)
def test_it_lies_within_the_bounds_and_holds_the_set_point(tmp_path, force, constraints, expected):
    problem = own_problem(tmp_path, f"[x[1], {force} - x[1]]", constraints=constraints)
    assert problem.reference.input[0] == pytest.approx(expected, rel=1e-7)
    assert problem.warnings == ()


@pytest.mark.parametrize(
    ("constraints", "expected"),
    [
        (bounded([-1, -9], [0.5, 9]), [0.5, 2.5]),
        ({"input": {"F": [[1, -1]], "f": [-2]}}, [0.5, 2.5]),
    ],
)
def test_another_input_makes_up_for_one_that_is_limited(tmp_path, constraints, expected):
    keys = {"inputs": ["u", "w"]}
    problem = own_problem(tmp_path, "[x[1], u[0] + u[1] - 3]", keys, constraints=constraints)
    u, rows = problem.reference.input, problem.constraints.input
    assert u.sum() == pytest.approx(sum(expected)) and (rows.F @ u <= rows.f).all()
    assert problem.warnings == ()


@pytest.mark.parametrize(("force", "best"), [("u[0] - 3", 2), ("-(u[0] ** 2) - 1", 0)])
def test_a_set_point_that_no_input_holds_loads_with_a_warning(tmp_path, force, best):
    problem = own_problem(tmp_path, f"[x[1], {force}]", constraints=bounded([-2], [2]))
    assert problem.reference.input[0] == pytest.approx(best, abs=1e-6)
    (warning,) = problem.warnings
    assert "no allowed input holds the set point [1, 0]" in warning and "b moves by -0.1" in warning
    assert problem.changed({"reference.input": [0]}).warnings == ()


def test_a_position_without_a_weight_may_run_on_at_a_steady_speed(tmp_path):
    sections = {"reference": {"state": [0, 2]}, "cost": {"Q": [0, 1], "R": [1]}}
    problem = own_problem(tmp_path, "[x[1], u[0] - 0.5 * x[1] ** 2]", **sections)
    assert problem.reference.input[0] == pytest.approx(2) and problem.warnings == ()
    assert "a moves by" in problem.changed({"cost.Q": [1, 1]}).warnings[0]


def test_the_inputs_of_a_trajectory_are_found_again(tmp_path):
    problem = own_problem(tmp_path, "[x[1], u[0] * ca.fabs(u[0]) - ca.sin(x[0])]")
    inputs, states = np.random.default_rng(0).uniform(-3, 3, (30, 1)), [np.zeros(2)]
    for u in inputs:
        states.append(problem.model.step(states[-1], u))
    found = following_inputs(problem.model, np.array(states), np.zeros(2), np.zeros(1))
    np.testing.assert_allclose(found[:-1], inputs, rtol=1e-6)
