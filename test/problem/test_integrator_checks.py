"""An integrator that cannot follow the model is noticed, and the named setting cures it."""

import re

import numpy as np
import pytest
from model_kit import own_problem

from drnmpc_ros import InputError, load_problem, solve
from drnmpc_ros.problem.model_checks import check_plan
from drnmpc_ros.problem.models.accuracy import amplification
from drnmpc_ros.problem.shipped import shipped_problems


def lag(folder, rate, **keys):
    return own_problem(folder, f"[x[1], {rate} * (u[0] - x[1])]", keys)


def advised_substeps(message):
    return int(re.search(r"Set model.substeps: (\d+)", str(message))[1])


@pytest.mark.parametrize("integrator", ["rk4", "implicit"])
def test_the_stability_function_is_the_integrators(tmp_path, integrator):
    model = lag(tmp_path, 30, integrator=integrator, substeps=2).model
    assert model.step([0, 1], [0])[1] == pytest.approx(amplification(integrator, 2, np.array(-3.0)))


@pytest.mark.parametrize("rate", [29, 50, 700])
def test_an_unstable_integrator_is_refused_with_enough_substeps(tmp_path, rate):
    with pytest.raises(InputError, match=r"is unstable.*model\.integrator: implicit") as refusal:
        lag(tmp_path, rate)
    cured = lag(tmp_path, rate, substeps=advised_substeps(refusal.value))
    assert cured.warnings == ()
    assert cured.model.step([0, 1], [0])[1] == pytest.approx(np.exp(-0.1 * rate), abs=0.01)


def test_a_mildly_inaccurate_one_is_a_warning(tmp_path):
    (warning,) = lag(tmp_path, 15).warnings
    assert "inaccurate" in warning and advised_substeps(warning) == 2


def test_an_oscillation_that_the_implicit_method_would_damp_away_is_refused(tmp_path):
    code = "[200 * x[1], u[0] - 200 * x[0]]"
    with pytest.raises(InputError, match="inaccurate") as refusal:
        own_problem(tmp_path, code, {"integrator": "implicit"})
    keys = {"integrator": "implicit", "substeps": advised_substeps(refusal.value)}
    assert own_problem(tmp_path, code, keys).model.step([1, 0], [0]) == pytest.approx(
        [np.cos(20), -np.sin(20)], abs=0.01
    )


def test_a_lag_of_a_tenth_of_a_millisecond_needs_and_gets_the_implicit_method(tmp_path):
    with pytest.raises(InputError, match=r"Set model\.integrator: implicit$"):
        lag(tmp_path, 1e4)
    problem = lag(tmp_path, 1e4, integrator="implicit")
    solution = solve(problem)
    assert solution.converged and not problem.warnings
    assert check_plan(problem, solution.z, solution.v) == []
    position = solution.z[0, 0] + 0.1 * solution.v.sum()  # The lag itself is negligible.
    assert position == pytest.approx(1, abs=0.01)


def test_stiffness_at_the_set_point_is_found_at_load(tmp_path):
    with pytest.raises(InputError, match="at the set point, the integrator is unstable"):
        own_problem(tmp_path, "[x[1], u[0] - 60 * x[0] ** 2 * x[1]]")


def test_stiffness_on_the_way_is_found_along_the_plan(tmp_path):
    problem = own_problem(tmp_path, "[x[1], u[0] - 80 * ca.exp(-99 * (x[0] - 0.5) ** 2) * x[1]]")
    z, v = np.column_stack([np.linspace(0, 1, 21), np.full(21, 0.01)]), np.zeros((20, 1))
    assert problem.warnings == ()
    with pytest.raises(InputError, match=r"at step (8|9|10) of the plan") as refusal:
        check_plan(problem, z, v)
    assert (
        check_plan(problem.changed({"model.substeps": advised_substeps(refusal.value)}), z, v) == []
    )


def test_an_error_that_no_mode_shows_is_found_along_the_plan(tmp_path):
    problem = own_problem(tmp_path, "[ca.cos(40 * x[1]), u[0]]", reference={"input": [0]})
    z, v = np.zeros((3, 2)), np.full((2, 1), 1.0)
    (warning,) = check_plan(problem, z, v)
    assert "one step misses a" in warning
    assert check_plan(problem.changed({"model.substeps": advised_substeps(warning)}), z, v) == []


def test_a_tank_may_start_all_but_empty(tmp_path):
    sections = {"initial_state": [1e-8, 0], "constraints": {"input": {"lower": [0.5]}}}
    assert own_problem(tmp_path, "[u[0] - ca.sqrt(x[0]), -x[1]]", **sections).warnings == ()


def test_a_plant_with_drag_starts_from_rest(tmp_path):
    code = "[x[1], u[0] - ca.sqrt(x[1] ** 2) * ca.norm_2(ca.vertcat(x[1], x[1])) * ca.sign(x[1])]"
    solution = solve(own_problem(tmp_path, code))
    assert solution.converged and solution.z[-1, 0] == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("name", shipped_problems())
def test_the_shipped_problems_give_no_doubt(name):
    problem = load_problem(name)
    solution = solve(problem)
    assert [*problem.warnings, *check_plan(problem, solution.z, solution.v)] == []
