"""`simulate` with the nodes' parameters."""

import math

import numpy as np
import pytest

from drnmpc_ros import Controller, InputError, load_problem, simulate
from drnmpc_ros.cli.main import main
from drnmpc_ros.learning.estimator import DisturbanceEstimator
from drnmpc_ros.runtime.retuning import Retuner
from drnmpc_ros.simulation.disturbances import DisturbanceSource
from drnmpc_ros.simulation.plant import SimulatedPlant

PROBLEM = load_problem("mass_spring").changed({"horizon": 30})


def test_without_parameters_it_is_the_controller_and_the_disturbed_model():
    runs = simulate(PROBLEM, 2, seed=4, duration=2).runs
    for run, seed in zip(runs, np.random.SeedSequence(4).spawn(2), strict=True):
        controller, source = Controller(PROBLEM, math.inf), DisturbanceSource(PROBLEM, seed)
        x = PROBLEM.initial_state
        for expected in run.states[1:]:
            x = PROBLEM.model.step(x, controller.step(x).u) + source.draw()
            assert np.array_equal(x, expected)


def test_each_run_learns_from_the_problems_own_samples():
    still = PROBLEM.changed({"simulation.disturbance": {"kind": "none", "offset": [0, 0.05]}})
    first, second = simulate(still, 2, duration=3, window=10).runs
    assert first.learning["residuals"] == 29
    assert first.inputs == pytest.approx(second.inputs, abs=1e-6)
    assert simulate(still, duration=0.5, window=10, use_samples=False).runs[0].learning is None


def test_lost_states_end_in_the_safe_input():
    run = simulate(PROBLEM, duration=2, drop_states=1).runs[0]
    assert len(run.statuses) == 1 and run.timed_out >= 13
    assert (run.inputs[:5] == run.inputs[0]).all() and not run.inputs[7:].any()


@pytest.mark.parametrize("spike", [5.0, -5.0, 0.9])
def test_one_wrong_measurement_does_not_poison_the_window(monkeypatch, spike):
    measure, error = SimulatedPlant.measure, np.array([0, spike])
    monkeypatch.setattr(
        SimulatedPlant, "measure", lambda self: measure(self) + error * (self.periods == 15)
    )
    run = simulate(load_problem("mass_spring_gusts"), duration=10, use_samples=True).runs[0]
    assert run.learning["outliers"] == 2
    assert {status.value for status in run.statuses[20:]} == {"optimal"}
    assert abs(run.final_error[0]) < 0.1


def test_the_last_good_set_stays_when_a_new_one_leaves_no_usable_plan():
    """Gusts grow until no speed within ±0.5 m/s has a margin."""
    bounds = {"lower": [-math.inf, -0.5], "upper": [math.inf, 0.5]}
    problem = load_problem("mass_spring_gusts").changed({"constraints.state": bounds})
    run = simulate(problem, duration=8, change_time=2, change_scale=40, window=60).runs[0]
    assert run.learning["refused_sets"] > 0
    assert not any(status.is_failure for status in run.statuses)


def test_samples_of_another_model_are_refused():
    retuner = Retuner(Controller(PROBLEM, math.inf), PROBLEM, {}, lambda *_: None)
    with pytest.raises(InputError, match="residuals of another model"):
        retuner.learn(DisturbanceEstimator(PROBLEM.changed({"model.parameters.m": 3})).refresh())
    assert retuner.take() is None
    retuner.learn(DisturbanceEstimator(PROBLEM).refresh())
    assert retuner.take().revision == 1


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"nois": 1}, "did you mean noise"),
        ({"noise": -1}, "noise = -1"),
        ({"drop_states": 2}, "from 0 to 1"),
        ({"delay": "0.1"}, "finite number"),
        ({"mismatch": "m=2"}, "must map names"),
        ({"window": 1}, "window = 1"),
    ],
)
def test_a_bad_parameter_is_named(parameters, cause):
    with pytest.raises(InputError, match=cause):
        simulate(PROBLEM, **parameters)


def test_options_and_param_are_the_same(tmp_path):
    for name, words in {
        "options": "--drop-states 0.2 --drop_commands 0.2 --noise [0,0.01] --use-samples --seed 2",
        "param": "--param drop_states:=0.2 --param drop_commands=0.2 --param noise=[0,0.01] "
        "--param use_samples=true --param seed=2",
    }.items():
        more = ["--runs", "1", "--duration", "3", "--csv", str(tmp_path / name)]
        assert main(["simulate", "mass_spring", *words.split(), *more]) == 0
    assert (tmp_path / "options").read_text() == (tmp_path / "param").read_text()
