"""Outputs, varying parameters, input moves and terminal constraints, in solves and in the loop."""

import math
from pathlib import Path

import numpy as np
import pytest
from support.model_kit import own_problem

from drnmpc_ros import Controller, InputError, ProblemError, Status, load_problem, solve
from drnmpc_ros.compiled import c_compiler

ROBOT = load_problem(Path(__file__).parents[1] / "cases" / "obstacle.yaml").changed(
    {"ambiguity.samples": [[0, 0, 0]]}
)
CVAR = {"constraints.risk": {"measure": "cvar", "level": 0.05}}
CART = """
def dynamics(x, u, p):
    return [x[1], (u[0] + p["push"]) / 2]

def outputs(x, u, p):
    return {"place": x[0], "power": u[0] * x[1], "both": x}
"""


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    model = {"parameters": {"push": 0}, "varying": ["push"]}
    return own_problem(tmp_path_factory.mktemp("cart"), CART, model)


def drive(controller, steps, p=None):
    model, states, made = controller.problem.model, [controller.problem.initial_state], []
    for _ in range(steps):
        made.append(controller.step(states[-1]))
        states.append(model.step(states[-1], made[-1].u, p))
    assert not any(step.status.is_failure for step in made)
    return np.array(states), made


@pytest.mark.parametrize("risk", [{}, CVAR], ids=["expectation", "cvar"])
@pytest.mark.parametrize("centre", [1.0, 0.1, 0.0], ids=["ahead", "inside", "at_the_centre"])
def test_a_robot_gets_out_of_an_obstacle_and_round_it(centre, risk):
    problem = ROBOT.changed({"model.parameters.obstacle": [centre, 0], **risk})
    solution = solve(problem)
    assert solution.converged and solution.z[-1, 0] > 2
    states, _ = drive(Controller(problem, math.inf), 80)
    clearances = np.linalg.norm(states[:, :2] - [centre, 0], axis=1) - 0.4
    assert clearances[0 if centre > 0.4 else 5 :].min() > 0 and states[-1, 0] > 2.4


def test_a_linear_output_is_backed_off_as_the_state_is(cart):
    samples = np.random.default_rng(0).gamma(2, 0.003, (400, 2)) - 0.006
    for count, risk in (
        (400, {}),
        (40, CVAR | {"constraints.tightening_horizon": 12}),
        (400, CVAR),
    ):
        ambiguity = {"samples": samples[:count], "support": "auto", "radius": "auto"}
        problem = cart.changed({"ambiguity": ambiguity, **risk})
        by_state = solve(problem.changed({"constraints.state.upper": [0.8, np.inf]}))
        by_output = solve(problem.changed({"constraints.outputs.place.upper": 0.8}))
        assert by_output.radius == pytest.approx(by_state.radius) and by_state.binding.any()
        assert by_output.output_backoff == pytest.approx(by_state.backoff, rel=1e-6)
        assert by_output.v == pytest.approx(by_state.v, abs=1e-5)


def test_a_terminal_equality_holds_exactly_in_spite_of_disturbances(cart):
    ambiguity = {"samples": [[0.01, 0.01], [-0.01, 0]], "support": "auto", "radius": 0.01}
    end = {"lower": [0.3, 0], "upper": [0.3, 0]}
    solution = solve(cart.changed({"constraints.terminal": end, "ambiguity": ambiguity}))
    assert solution.converged and not solution.slack
    assert solution.z[-1] == pytest.approx([0.3, 0], abs=1e-8)


@pytest.mark.parametrize(
    "cost",
    [
        {"Q": [1, 0], "input_change": [1]},
        {"outputs": {"power": {"linear": 1}}, "R": [1]},
        {"Q": [0, 0], "R": [1]},
    ],
    ids=["moves", "economic", "effort"],
)
def test_the_gains_stabilise_where_q_and_r_would_not(cart, cost):
    problem = cart.changed({"cost": cost, "constraints.input": {"lower": [-1], "upper": [1]}})
    problem = problem.changed({"constraints.terminal.lower": [0.1, -np.inf]})
    assert np.abs(np.linalg.eigvals(solve(problem).closed_loop)).max() < 1 - 1e-3


def test_stated_weights_give_the_gain_of_their_lqr(cart):
    from scipy.linalg import solve_discrete_are

    _, A, B = cart.model.linearise([0, 0], [0])
    P = solve_discrete_are(A, B, np.diag([3, 1]), 0.5)
    gain = -np.linalg.solve(0.5 + B.T @ P @ B, B.T @ P @ A)
    solution = solve(cart.changed({"feedback": {"Q": [3, 1], "R": [0.5]}}))
    assert np.abs(solution.K - gain).max() < 1e-9


def test_a_move_is_counted_from_the_input_that_was_applied(cart):
    problem = cart.changed({"cost": {"Q": [1, 0.1], "input_change": [5]}})
    controller = Controller(problem, math.inf)
    controller.set_previous_input([0.7])
    expected = solve(problem.changed({"initial_input": [0.7]})).v[0]
    assert controller.step([0, 0]).u == pytest.approx(expected, abs=1e-6)
    assert abs(expected - solve(problem).v[0]) > 0.3


def test_a_preview_moves_on_with_each_step_and_compiles_nothing(cart, monkeypatch):
    controller = Controller(cart, math.inf)
    monkeypatch.setattr(c_compiler.subprocess, "run", None)
    pushes = np.array([0, 0, 0, 1.0, 2.0])
    controller.set_parameters({"push": pushes})
    for k in range(7):
        plan = controller.step([0, 0]).plan
        seen = pushes[np.minimum(np.arange(k, k + 20), 4)]
        assert np.diff(plan.z[:, 1]) == pytest.approx(0.05 * (plan.v[:, 0] + seen), abs=1e-6)
        assert controller.parameters["push"] == seen[0]
    controller.update(cart.changed({"model.parameters.push": -3}))
    states, _ = drive(controller, 100, p=[-3])
    assert states[-1] == pytest.approx([1, 0], abs=1e-4)


def test_an_output_follows_references_that_change_along_the_horizon(cart):
    wanted = np.sin(0.1 * np.arange(100))
    cost = {"outputs": {"place": {"weight": 100, "reference": wanted}}, "R": [1e-3]}
    stated, _ = drive(Controller(cart.changed({"cost": cost}), math.inf), 60)
    cost["outputs"]["place"].pop("reference")
    controller = Controller(cart.changed({"cost": cost}), math.inf)
    controller.set_output_references({"place": wanted})
    given, _ = drive(controller, 60)
    assert given == pytest.approx(stated, abs=1e-6)
    assert given[10:, 0] == pytest.approx(wanted[10:61], abs=2e-3)


def test_the_bound_of_an_output_can_be_moved_while_the_loop_runs(cart):
    controller = Controller(cart.changed({"constraints.outputs.place.upper": 0.8}), math.inf)
    controller.update(cart.changed({"constraints.outputs.place.upper": 0.4}))
    states, steps = drive(controller, 60)
    assert states[:, 0].max() == pytest.approx(0.4, abs=1e-6) and steps[-1].status is Status.OPTIMAL


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"constraints.outputs.plce.upper": 1}, "constraints.outputs.plce.*place"),
        ({"cost.outputs.speed.weight": 1}, "cost.outputs.speed.*place, power, both"),
        ({"constraints.outputs.both.upper": [1, 2, 3]}, "constraints.outputs.both.upper"),
        ({"constraints.outputs.place": {"lower": 2, "upper": 1}}, "constraints.outputs.place"),
        ({"cost.outputs.place.weight": -1}, "must not be negative"),
        ({"cost.outputs.place": {"weight": 1, "reference": [0, np.nan]}}, "place.reference"),
        ({"cost.input_change": [1, 2]}, "cost.input_change"),
        ({"constraints.terminal.lower": [0]}, "constraints.terminal.lower"),
        ({"cost.R": [0]}, "positive definite"),
    ],
)
def test_a_bad_key_is_refused_by_its_name(cart, changes, text):
    with pytest.raises(ProblemError, match=text):
        cart.changed(changes)


@pytest.mark.parametrize(
    ("values", "text"),
    [
        ({"obstacel": [0, 0]}, "obstacel.*obstacle"),
        ({"radius": 1}, "radius: is not a varying parameter"),
        ({"obstacle": [1, 2, 3]}, r"shape \(3,\)"),
        ({"obstacle": [[0, 0], [0, np.inf]]}, "not finite in row 1"),
        ({"obstacle": "near"}, "numbers only"),
    ],
)
def test_a_bad_preview_is_refused_and_changes_nothing(values, text):
    controller = Controller(ROBOT, math.inf)
    with pytest.raises(InputError, match=text):
        controller.set_parameters({"obstacle": [5, 5], **values})
    controller.step([0, 0, 0])
    assert controller.parameters["obstacle"].tolist() == [1.0, -0.2]
