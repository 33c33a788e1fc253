"""Chance constraints as soft constraints, with a margin that answers the violations seen."""

import math

import numpy as np
import pytest

from drnmpc_ros import Controller, Status, load_problem, simulate

RISK = {"measure": "cvar", "level": 0.05}
NOISE = np.random.default_rng(0).normal(size=(4000, 2)) * [2e-3, 1e-2]
# The set point lies beyond a wall, so the constraint is always active.
WALL = load_problem("mass_spring").changed(
    {
        "horizon": 20,
        "initial_state": [0, 0],
        "reference.state": [0.6, 0],
        "constraints": {
            "state": {"upper": [0.5, np.inf]},
            "input": {"lower": [-5], "upper": [5]},
            "risk": RISK,
        },
        "ambiguity": {"samples": NOISE[:1000], "support": "auto", "radius": 0},
    }
)


def run(controller, x, disturbances):
    positions, margins = [], []
    for w in disturbances:
        step = controller.step(x)
        x = WALL.model.step(x, step.u) + w
        positions.append(x[0])
        margins.append(step.margins[0])
    return np.array(positions), np.array(margins), step


def test_the_level_is_kept_although_the_disturbances_are_four_times_those_logged():
    positions, margins, step = run(Controller(WALL, math.inf), [0, 0], 4 * NOISE[1000:])
    assert np.mean(positions > 0.5) <= 0.05 and margins[-1] > 0
    fresh = Controller(WALL, math.inf).step(step.plan.z[0]).plan
    assert step.plan.backoff - fresh.backoff == pytest.approx(step.margins[0], rel=0.02)


def test_the_margin_is_bounded_falls_back_to_zero_and_is_forgotten_by_a_reset():
    controller = Controller(WALL, math.inf)
    _, margins, step = run(controller, [0, 0], 30 * NOISE[:1500])
    assert 0 < margins[-1] <= 2.01 * (step.plan.backoff.max() - margins[-1])
    _, margins, _ = run(controller, [0.4, 0], np.zeros((1100, 2)))
    assert margins.min() == margins[-1] == 0
    run(controller, [0, 0], 4 * NOISE[:300])
    controller.update(WALL.changed({"cost.R": [2]}))
    assert controller.step([0, 0]).margins[0] > 0
    controller.reset()
    assert controller.step([0, 0]).margins[0] == 0


def test_it_does_not_wind_up_while_violations_cannot_be_helped():
    positions, margins, _ = run(Controller(WALL, math.inf), [1.3, 1.5], np.zeros((60, 2)))
    assert (positions > 0.5).sum() > 5 and not margins.any()
    # A force that the input cannot match holds the plant beyond the wall.
    pushed = Controller(WALL, math.inf)
    positions, margins, step = run(pushed, [0.4, 0], np.tile([0, 0.4], (300, 1)))
    assert (positions[10:] > 0.5).all() and margins[-1] < 0.35 * step.plan.backoff.max()


def test_an_expectation_has_no_margin():
    problem = WALL.changed({"constraints.risk": None})
    positions, margins, _ = run(Controller(problem, math.inf), [0, 0], NOISE[:300])
    assert (positions > 0.5).any() and not margins.any()


def test_a_pole_is_not_given_up_for_a_millimetre_unless_the_penalty_says_so():
    changes = {"constraints.state": {"upper": [0.5, np.inf, np.inf, np.inf]}}
    changes |= {"initial_state": [0, 0, 0, 0], "reference.state": [0.5, 0, 0, 0]}
    calm = np.random.default_rng(0).normal(size=(400, 4)) * [1e-5, 1e-5, 1e-3, 1e-3]
    changes |= {"ambiguity.samples": calm, "ambiguity.radius": 0}
    problem = load_problem("cart_pole").changed(changes | {"constraints.risk": RISK})
    x = [0.501, 0, 0, 0]
    soft = Controller(problem, math.inf).step(x)
    hard = Controller(problem.changed({"solver.penalty": 1e4}), math.inf).step(x)
    assert (
        soft.status is Status.RELAXED
        and np.abs(soft.plan.v).max() < 0.5 * np.abs(hard.plan.v).max()
    )


def test_input_bounds_stay_hard_at_the_lowest_penalty():
    step = Controller(WALL.changed({"solver.penalty": 1}), math.inf).step([1.3, 3])
    assert step.status is Status.RELAXED
    assert (np.abs(step.plan.v) + step.plan.input_backoff.min(axis=1, keepdims=True)).max() < 5.001


@pytest.mark.parametrize("periods", [1, 2])
def test_the_level_is_kept_under_a_delay_by_the_backoffs_alone(periods, monkeypatch):
    monkeypatch.setattr("drnmpc_ros.control.margin._GAIN", 0.0)
    # From rest, since nothing can be done about the periods before the first input acts.
    task = {"initial_state": [0, 0], "reference.state": [2, 0], "horizon": 40}
    world = {"kind": "gaussian", "std": [0, 0.03]}
    problem = load_problem("mass_spring_gusts").changed(
        {"ambiguity.samples": NOISE * [0, 3], "simulation.disturbance": world, **task}
    )
    rate = simulate(problem, 30, 0, 4, delay=periods * problem.dt).violation_rates[0]
    assert rate.steps > 900 and 0 < rate.rate < 0.05
