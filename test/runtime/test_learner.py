"""The logger without ROS: pairing by steps, its warnings, and following the controller's model."""

from dataclasses import replace

import numpy as np
import pytest
from exact_plant import exact_stream

from drnmpc_ros import load_problem
from drnmpc_ros.learning.sample_set import fingerprint
from drnmpc_ros.runtime.health_status import Level
from drnmpc_ros.runtime.learner import Learner, LearnerSettings
from drnmpc_ros.runtime.step_record import StepRecord
from drnmpc_ros.simulation.plant import Imperfections, SimulatedPlant

PROBLEM = load_problem("mass_spring")
DT, STATED = PROBLEM.dt, len(PROBLEM.ambiguity.samples)
TANK = (
    "model: {file: tank.py, states: [level], inputs: [inflow], parameters: {leak: 0.5}}\n"
    "dt: 0.1\nhorizon: 5\ninitial_state: [0]\ncost: {Q: [10], R: [1]}\n"
    "ambiguity: {radius: 0, samples: [[0]], support: {lower: [-0.1], upper: [0.1]}}\n"
)


def _step(x, u, stamp, period):
    return StepRecord("optimal", u, x, x, x, u, stamp, stamp, period * DT, latency=0.001)


def _messages(faults=None, limit=np.inf, periods=80):
    """Return each period's state, applied command or None, and step; and its disturbance."""
    plant, random = SimulatedPlant(PROBLEM, 0, faults), np.random.default_rng(0)
    messages, injected = [], []
    for k in range(periods):
        x, time, u = plant.x, 5 + plant.time, random.normal(0, 3, 1)
        applied = np.clip(u, -limit, limit)
        messages.append((x, applied if plant.command(applied) else None, _step(x, u, time, k)))
        injected.append(plant.advance())
    return messages, np.array(injected[:-1])


def _deliver(learner, messages, batch=1, speed=1.0):
    """In batches, all of which arrive at the time of their take, the states last."""
    for start in range(0, len(messages), batch):
        now = (start + batch) * DT / speed
        for x, applied, step in messages[start : start + batch]:
            if batch == 1:
                learner.add_state(x, step.stamp, now)
            if applied is not None:
                learner.add_command(applied, now)
            learner.add_step(step, now)
            if batch > 1:
                learner.add_state(x, step.stamp, now)
    return learner.estimator.samples[STATED:]


@pytest.mark.parametrize("expects_applied", [False, True])
@pytest.mark.parametrize(("batch", "speed", "delay"), [(1, 2.5, 0), (3, 2.5, 0.1), (7, 30, 0.25)])
def test_a_fast_simulator_and_late_receive_times_lose_nothing(expects_applied, batch, speed, delay):
    messages, injected = _messages(Imperfections(delay=delay))
    learner = Learner(PROBLEM, LearnerSettings(delay=delay), expects_applied)
    found = _deliver(learner, messages, batch, speed)
    assert found == pytest.approx(injected[int(np.ceil(delay / DT)) :], abs=1e-12)
    assert learner.report().level == Level.OK


def test_a_saturated_command_is_taken_as_applied():
    messages, injected = _messages(limit=2.0)
    found = _deliver(Learner(PROBLEM, LearnerSettings(), True), messages)
    assert found == pytest.approx(injected, abs=1e-12)


def test_unpaired_periods_are_all_counted_and_many_are_a_warning():
    messages, injected = _messages(Imperfections(drop_commands=0.3))
    del messages[40:43]
    learner = Learner(PROBLEM, LearnerSettings(), True)
    found, report = _deliver(learner, messages, 3), learner.report()
    assert np.abs(found[:, None] - injected).max(axis=2).min(axis=1).max() < 1e-12
    assert report.values["unpaired"] == 79 - len(found) and report.values["unpaired (gap)"] == 4
    assert report.level == Level.WARN and "no residual (mostly: not applied)" in report.message


@pytest.mark.parametrize("rate", [25, 33, 45])
def test_steps_on_states_that_are_not_a_period_apart(rate):
    states, commands = exact_stream(rate)
    learner, sent = Learner(PROBLEM, LearnerSettings()), dict(commands)
    for time, x in states:
        learner.add_state(x, time, time)
        if time in sent:
            learner.add_step(_step(x, sent[time], time, round(time / DT)), time)
    found = learner.estimator.samples[STATED:]
    assert len(found) == 29 and np.abs(found).max() < 1e-4  # what one RK4 step misses


def test_another_controller_is_paired_by_arrival_once_the_steps_have_ended():
    messages, injected = _messages()
    learner = Learner(PROBLEM, LearnerSettings())
    _deliver(learner, messages[:10])
    for k, (x, u, step) in enumerate(messages[10:], 11):
        learner.add_state(x, step.stamp, k * DT)
        learner.add_command(u, k * DT)
    assert learner.estimator.samples[-45:] == pytest.approx(injected[-45:], abs=1e-12)


def test_steps_of_another_plant_are_counted():
    learner = Learner(PROBLEM, LearnerSettings())
    learner.add_step(_step(np.zeros(3), np.zeros(1), 1.0, 0), 0.0)
    learner.add_step(replace(_step(np.zeros(2), np.zeros(1), 1.0, 0), elapsed=np.nan), 0.0)
    assert learner.report().values["unpaired (bad step)"] == 2


@pytest.fixture
def tank(tmp_path):
    (tmp_path / "tank.py").write_text("def dynamics(x, u, p):\n    return u - p['leak'] * x\n")
    (tmp_path / "tank.yaml").write_text(TANK)
    return lambda: load_problem(tmp_path / "tank.yaml")


def test_the_same_model_keeps_the_window_and_a_corrected_one_starts_again():
    learner = Learner(PROBLEM, LearnerSettings())
    _deliver(learner, _messages()[0])
    revision = learner.poll().revision
    learner.follow(PROBLEM.changed({"cost.R": [3]}).document, None)
    assert learner.estimator.seen == 79
    corrected = PROBLEM.changed({"model.parameters.m": 3})
    learner.follow(corrected.document, None)
    found = learner.poll()
    assert (len(found.samples), found.revision) == (STATED, revision + 1)
    assert found.model == fingerprint(corrected.model) != fingerprint(PROBLEM.model)


def test_a_users_model_follows_new_parameters_and_edits_of_its_own_file(tank, tmp_path):
    learner, corrected = Learner(tank(), LearnerSettings()), tank().changed({"dt": 0.2})
    learner.follow(corrected.document, tank)
    assert learner.poll().model == fingerprint(corrected.model)
    (tmp_path / "tank.py").write_text("def dynamics(x, u, p):\n    return 2 * u - x\n")
    learner.follow(tank().document, tank)
    assert learner.poll().model == fingerprint(tank().model)


@pytest.mark.parametrize("key", ["file", "module", "samples", "plant"])
def test_a_message_names_neither_code_nor_a_file(tank, tmp_path, monkeypatch, key):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "other.py").write_text("open('ran', 'w').close()\ndynamics = lambda x, u, p: u\n")
    (tmp_path / "w.csv").write_text("0.01\n0.02\n")
    learner, document = Learner(tank(), LearnerSettings()), tank().document
    names = {"states": ["level"], "inputs": ["inflow"]}
    document |= {
        "file": {"model": {"file": str(tmp_path / "other.py"), **names}},
        "module": {"model": {"module": "other", **names}},
        "samples": {"ambiguity": {**document["ambiguity"], "samples": str(tmp_path / "w.csv")}},
        "plant": {"simulation": {"plant": "other.py"}},
    }[key]
    learner.follow(document, tank)
    assert not (tmp_path / "ran").exists() and len(learner.estimator.samples) == 1
    assert ("cannot follow" in learner.report().status) == (key != "plant")
