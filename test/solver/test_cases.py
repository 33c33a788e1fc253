"""The fast path against the stored cases, and against the literal reference."""

import json
from pathlib import Path

import numpy as np
import pytest
from reference.literal import solve_literally
from reference.random_problems import random_problem

from drnmpc_ros import Controller, load_problem, solve
from drnmpc_ros.analysis.case_study import case_study
from drnmpc_ros.cli.main import main
from drnmpc_ros.solver import osqp_backend

CASES = Path(__file__).parents[1] / "cases"


def assert_close(found, expected, relative):
    expected = np.asarray(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=relative * np.abs(expected).max())


@pytest.mark.parametrize("qp", ["riccati", "osqp"])
@pytest.mark.parametrize(
    "case",
    ["paper_riccati", "paper_fixed", "paper_zero", "pendulum", "obstacle", "moves", "economic"],
)
def test_solve_prints_the_expected_plan(capsys, case, qp):
    assert main(["solve", str(CASES / f"{case}.yaml"), "--json", "--qp", qp]) == 0
    found = json.loads(capsys.readouterr().out)
    expected = json.loads((CASES / f"{case}.expected.json").read_text())
    assert found["converged"] is True
    for name in expected.keys() & {"cost", "z", "v", "c", "K", "backoff"}:
        assert np.shape(found[name]) == np.shape(expected[name])
        assert_close(found[name], expected[name], 1e-5)


def test_osqp_solves_every_subproblem_of_the_papers_case_itself(monkeypatch):
    results, real = [], osqp_backend.solve_by_osqp

    def watched(*arguments):
        results.append(real(*arguments))
        return results[-1]

    monkeypatch.setattr(osqp_backend, "solve_by_osqp", watched)
    solution = solve(load_problem("mass_spring").changed({"solver.qp": "osqp"}))
    assert results == [True] * solution.iterations
    assert solution.cost == pytest.approx(24671.392, rel=1e-7)


def test_without_backoffs_the_cost_is_the_nominal_one():
    changes = {"ambiguity.radius": 0, "ambiguity.samples": [[0, 0]]}
    solution = solve(load_problem("mass_spring").changed(changes))
    assert solution.cost == pytest.approx(19365.167, rel=1e-7)
    assert not solution.backoff.any()


@pytest.mark.parametrize("is_box", [True, False], ids=["box", "polytope"])
@pytest.mark.parametrize("norm", [1, 2, "inf"])
@pytest.mark.parametrize(("nx", "nu"), [(2, 1), (3, 2), (4, 1), (6, 3)])
def test_random_problems_match_the_literal_reference(nx, nu, norm, is_box):
    seed = [nx, nu, [1, 2, "inf"].index(norm), is_box]
    problem = random_problem(seed, nx, nu, norm, is_box)
    solution, literal = solve(problem), solve_literally(problem)
    assert solution.converged and solution.slack == 0
    for name in ("cost", "z", "v", "K", "backoff", "input_backoff"):
        assert_close(getattr(solution, name), getattr(literal, name), 1e-5)
    # The control loop may only be more cautious, and by no more than is reported.
    excess = Controller(problem, np.inf).step(problem.initial_state).plan.backoff - literal.backoff
    assert excess.min() > -1e-4
    assert excess.max() < solution.backoff_gap + 1e-4


def test_rate_limits_match_the_literal_reference():
    changes = {
        "horizon": 20,
        "initial_state": [-0.5, 0],
        "constraints.input_rate": {"lower": [-4], "upper": [9]},
        "ambiguity.radius": 0,
        "ambiguity.samples": [[0, 0]],
    }
    problem = load_problem("mass_spring").changed(changes)
    solution = solve(problem)
    assert_close(solution.v, solve_literally(problem).v, 1e-5)
    rates = np.diff(solution.v[:, 0], prepend=0) / problem.dt
    assert (rates.min(), rates.max()) == pytest.approx((-4, 9), abs=1e-5)


def test_a_moving_reference_matches_the_literal_reference():
    time = 0.1 * np.arange(40)
    states = np.column_stack([0.7 * np.sin(time), 0.7 * np.cos(time)])
    changes = {"horizon": 15, "initial_state": [0, 0], "reference.state": states}
    problem = load_problem("mass_spring").changed(changes)
    solution = solve(problem)
    assert solution.binding.any()
    assert_close(solution.v, solve_literally(problem).v, 1e-5)


def test_feedback_keeps_one_plans_error_small():
    riccati, fixed, zero = case_study(realisations=400).values()
    errors = [case.final_position_rms for case in (riccati, fixed, zero)]
    assert errors == pytest.approx([0.05, 0.024, 0.35], rel=0.15)
    radii = [case.plan.tube_radii()[-1] for case in (riccati, fixed, zero)]
    assert radii == pytest.approx([0.479, 0.682, 3.20], rel=2e-3)
    assert riccati.plan.tube_radii(product_of_norms=True)[-1] == pytest.approx(2e27, rel=0.25)
