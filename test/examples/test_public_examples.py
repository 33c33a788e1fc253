"""Six examples of do-mpc and acados, with their scales, horizons and bounds.

Each needs another key. The disturbances are ours, as the examples have none of this kind.
"""

import math
import runpy
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from ipopt_peer import Peer

from drnmpc_ros import Controller, load_problem, problem_from_document, simulate, solve
from drnmpc_ros.problem.models.plants import BUILT_IN
from drnmpc_ros.problem.shipped import find_problem
from drnmpc_ros.simulation.disturbances import DisturbanceSource

FOLDER = Path(__file__).parent / "problems"
KEYS = {
    "reactor": "cost.input_change",
    "polymerisation": "cost.outputs.linear",
    "discs": "cost.outputs.reference",
    "double_pendulum": "constraints.outputs",
    "point_mass": "constraints.terminal",
    "kite": "model.varying",
}


def file_of(name):
    return find_problem(name) if name in BUILT_IN else FOLDER / f"{name}.yaml"


@cache
def problem_of(name):
    return load_problem(file_of(name))


def peer_of(name, plan, previews=None):
    module = BUILT_IN.get(name) or SimpleNamespace(**runpy.run_path(FOLDER / f"{name}.py"))
    return Peer(yaml.safe_load(file_of(name).read_text("utf-8")), module, plan, previews)


def closed_loop(name):
    runs = simulate(problem_of(name))
    assert runs.failed_steps == 0, runs.runs[0].first_failure
    return runs.runs[0].states, runs.runs[0].inputs


def wind(steps):
    """In m/s: gusts of the 20% that the example allows for."""
    return 11 * (1 + 0.2 * np.sin(np.arange(steps) / 12))


@pytest.mark.parametrize("name", KEYS, ids=KEYS.values())
def test_ipopt_cannot_improve_the_plan(name):
    plan = solve(problem_of(name))
    assert plan.converged and plan.slack == 0
    assert plan.input_backoff.any() or plan.output_backoff.any()
    assert plan.cost == pytest.approx(peer_of(name, plan).solve().cost, rel=1e-5)


# From a cold start, IPOPT calls the point mass infeasible, and needs seconds for the other two.
@pytest.mark.parametrize("name", ["reactor", "discs", "kite"])
def test_ipopt_finds_nothing_better_from_a_cold_start(name):
    plan = solve(problem_of(name))
    assert plan.cost <= peer_of(name, plan).solve(cold=True).cost + 1e-5 * abs(plan.cost)


def test_a_plan_with_a_wind_forecast_matches_ipopt():
    problem = problem_of("kite")
    controller, forecast = Controller(problem, math.inf), {"wind": wind(problem.horizon + 1)}
    controller.set_parameters(forecast)
    step = controller.step(problem.initial_state)
    assert step.status == "optimal"
    assert step.plan.cost == pytest.approx(
        peer_of("kite", step.plan, forecast).solve().cost, rel=1e-5
    )
    assert step.plan.cost != pytest.approx(solve(problem).cost, rel=1e-3)


def test_the_reactor_holds_its_concentration():
    states, _ = closed_loop("reactor")
    assert np.abs(states[-20:, 1] - 0.6).max() < 0.02


def test_the_polymerisation_uses_all_its_feed_within_the_temperature_range():
    states, _ = closed_loop("polymerisation")
    assert states[-1, 2] > 20_000 and states[-1, 8] == pytest.approx(30_000, abs=10)
    # The range of 2 K is for the mean, and the cooling is saturated when a disturbance exceeds it.
    assert np.abs(states[:, 3] - 363.15).max() < 2.3


def test_the_middle_disc_follows_its_steps_and_starts_before_them():
    middle = closed_loop("discs")[0][:, 1]
    assert np.abs(middle[16:24] - 1.5).max() < 0.2 and np.abs(middle[40:] + 1.2).max() < 0.1
    assert middle[9] > 0.3 and middle[29] < 1


def test_the_double_pendulum_swings_up_beside_its_obstacle():
    states, inputs = closed_loop("double_pendulum")
    clearances = problem_of("double_pendulum").model.outputs(states[:-1], inputs)[:, :3]
    assert -0.002 < clearances.min() < 0.02
    assert np.cos(states[-1, 1:3]).min() > 0.99 and states[-1, 0] == pytest.approx(-0.8, abs=0.1)


def test_the_upright_double_pendulum_ducks_under_its_obstacle():
    problem = problem_of("double_pendulum")
    controller, source = Controller(problem, math.inf), DisturbanceSource(problem, 0)
    x, jump = problem.initial_state, 100
    for k in range(240):
        if k == jump:
            controller.set_reference([0.8, 0, 0, 0, 0, 0])
        step = controller.step(x)
        # The new plan can need more than `solver.max_iterations`. The old one covers that period.
        assert not step.status.is_failure or (k, step.status) == (jump, "fallback"), step.message
        x = problem.model.step(x, step.u) + source.draw()
        assert problem.model.outputs(x, step.u)[:3].min() > -0.002
    assert np.cos(x[1:3]).min() > 0.99 and x[0] == pytest.approx(0.8, abs=0.1)


def test_the_point_mass_stops_behind_the_disc():
    states, _ = closed_loop("point_mass")
    assert 0.995 < np.linalg.norm(states[:, :2], axis=1).min() < 1.05
    assert states[-1] == pytest.approx([0, -1.1, 0, 0], abs=0.05)


def test_the_kite_flies_to_and_fro_above_its_least_height_in_gusts():
    problem, steps = problem_of("kite"), 160
    controller, source = Controller(problem, math.inf), DisturbanceSource(problem, 0)
    winds, x, flown = wind(steps + problem.horizon), problem.initial_state, []
    controller.set_parameters({"wind": winds})
    for now in winds[:steps]:
        step = controller.step(x)
        assert not step.status.is_failure, step.message
        assert controller.parameters["wind"] == now
        x = problem.model.step(x, step.u, [now]) + source.draw()
        flown.append(x)
    elevation, azimuth, _ = np.transpose(flown)
    assert 99.5 < (400 * np.sin(elevation) * np.cos(azimuth)).min() < 101
    assert azimuth.min() < -0.3 and azimuth.max() > 0.3


@pytest.mark.parametrize("name", ["kite", "point_mass"])
def test_a_built_in_model_has_its_outputs_without_user_code(name):
    problem = problem_of(name)
    again = problem_from_document(problem.document, allow_code=False)
    assert again.model.output_names and again.model.is_same(problem.model)
