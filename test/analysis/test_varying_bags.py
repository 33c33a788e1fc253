"""Bags of a loop with outputs, varying parameters and live changes: report, replay, calibrate."""

import csv

import numpy as np
import pytest
from bag_kit import EPOCH, Entry, header, new, numbers, refusal, result, write_mcap
from cart_kit import GAP, POWER, cart, exact_step, write_bag
from loop_bench import DT, LoopBench, mass_spring

from drnmpc_ros.messages import records
from drnmpc_ros.runtime.health import Health
from drnmpc_ros.runtime.health_status import Level
from drnmpc_ros.runtime.learner import Learner, LearnerSettings
from drnmpc_ros.runtime.retuning import Retuner


class Session(LoopBench):
    def __init__(self, problem, **settings):
        super().__init__(problem, lockstep=True, **settings)
        self.problems = [problem]
        self._retuner = Retuner(self.controller, problem, {}, lambda _, p: self.problems.append(p))

    def tune(self, changes):
        self._retuner.override(changes)
        self.loop.adopt(self._retuner.take())

    def vary(self, **values):
        self.loop.varying.set(self.loop.varying.checked(values))

    def bag(self, path):
        return write_bag(path, self.problems, self.records, self.loop.settings.delay)


def drive(folder, delay=0.0):
    """The wall comes with a new preview at every third step, and once jumps behind the cart."""
    problem = cart(folder, cost={"Q": [10, 1], "R": [0], "input_change": [0.1]})
    session, x, sent = Session(problem, delay=delay), np.zeros(2), [[0.0]] * round(delay / DT)
    for k in range(45):
        mass, push = 1 + k / 20, 0.01 * k
        session.vary(mass=mass, wind=[push, 0])
        if k % 3 == 0:
            session.vary(wall=0.5 + 0.005 * np.arange(k, k + 30) - 0.03 * (k == 36))
        if k == 20:
            session.tune({"constraints.state.lower": [-9, -9], "cost.outputs.gap.weight": 0.5})
            session.tune({"constraints.terminal": {"lower": [-9, 0], "upper": [9, 0]}})
        sent = [*sent, session.send(x).command]
        x = exact_step(x, sent.pop(0), mass, push)
        session.wait(DT)
    return session


@pytest.mark.parametrize("delay", [0.0, 0.2])
def test_replay_and_calibrate_use_the_values_in_force(tmp_path, delay):
    bag, problem = drive(tmp_path, delay).bag(tmp_path / "run"), tmp_path / "problem.yaml"
    assert result("replay", bag, "--problem", problem)["max_difference"] == [0]
    found = result("calibrate", problem, bag, "-o", tmp_path / "w.csv", "--holdout=0")
    assert found["sample_count"] > 40 and found["std"] == pytest.approx([0, 0], abs=1e-9)
    problem.write_text(problem.read_text().replace("wall: 0.8", "wall: 2"))
    found = result("replay", bag, "--problem", problem)
    assert found["changed_keys"] == ["model.parameters.wall"] and found["max_difference"][0] > 0.1


def test_a_report_names_the_outputs_without_the_model(tmp_path):
    session, table, page = drive(tmp_path), tmp_path / "t.csv", tmp_path / "page.html"
    bag = session.bag(tmp_path / "run")
    with_model = result("report", bag, "--problem", tmp_path / "problem.yaml")
    assert with_model["residuals"] == {"count": 44, "outside": 0}
    assert with_model["steps"]["cost"] > 0
    (tmp_path / "plant.py").unlink()
    found = result("report", bag, "--csv", table, "--output", page)
    gaps = np.array([record.parameters[1] - record.measured[0] for record in session.records])
    gap, power = found["output_rows"]
    assert (gap["row"], gap["level"], power["row"]) == (GAP, 0.2, POWER)
    assert gap["crossings"] == gap["near_bound"]["violations"] == (gaps < 0).sum() > 0
    assert gap["worst"] == pytest.approx(-gaps.min())
    assert gap["active_steps"] == sum(step.active_outputs[0] for step in session.records[:-1]) > 0
    assert gap["near_bound"]["steps"] > 10 and found["output_rows"] == with_model["output_rows"]
    most = max(record.margins[-2] for record in session.records)
    assert [(m["constraint"], m["max"]) for m in found["adaptive_margins"]] == [(GAP, most)]
    assert GAP in [check["subject"] for check in found["promises"]]
    rows = list(csv.DictReader(table.read_text().splitlines()))
    assert [float(row["gap"]) for row in rows] == pytest.approx(gaps)
    assert float(rows[10]["wind[0]"]) == 0.1
    assert all(words in page.read_text() for words in ("Outputs", "wind[0]", "gap &gt;= 0"))


def test_the_logger_follows_the_steps_and_keeps_its_window_for_new_values(tmp_path):
    session = drive(tmp_path)
    problem = session.problem
    learner = Learner(problem, LearnerSettings(window=44))
    for record in session.records:
        learner.add_step(records.decode_step(records.encode_step(record)), record.time)
    learner.follow(problem.changed({"model.parameters.mass": 7}).document, lambda: problem)
    assert learner.estimator.seen == 44 and not learner.report().events
    assert learner.estimator.samples == pytest.approx(0, abs=1e-9)


def test_the_model_gives_the_outputs_of_another_controllers_bag(tmp_path):
    entries, none = [], np.zeros(0)
    for k in range(20):
        time, x = EPOCH + k / 10, np.array([k / 20 + 0.01, 0.5])
        state = new("sensor_msgs/JointState", header(time), ["a", "b"], x, none, none)
        entries += [Entry("/state", time, state), Entry("/command", time, numbers([k / 4]))]
    bag = write_mcap(tmp_path / "run", entries)
    found = result("report", bag, "--problem", cart(tmp_path).origin)
    assert [row["crossings"] for row in found["output_rows"]] == [4, 7]


@pytest.mark.parametrize("output", [{"size": 1}, {"name": "y", "size": 10**9}, {"name": []}])
def test_a_problem_with_damaged_outputs_is_named(tmp_path, output):
    text = records.encode_problem(records.ProblemRecord(0, cart(tmp_path).document, {}, [output]))
    bag = write_mcap(tmp_path / "run", [Entry("/problem", EPOCH, new("std_msgs/String", text))])
    assert "their outputs are not distinct names" in refusal("report", bag)


def test_with_a_delay_the_plan_begins_further_along_the_preview(tmp_path):
    session = Session(cart(tmp_path), delay=0.2)
    session.vary(wall=[1, 2, 3, 4, 5], mass=2)
    first = session.send([0, 0])
    assert session.loop.last_step.plan.parameters[:4, 1].tolist() == [3, 4, 5, 5]
    assert first.outputs[1] == 1
    session.wait(2 * DT)  # A period without a step counts too.
    assert session.send([0, 1]).state == pytest.approx(
        exact_step(exact_step([0, 1], first.command, 2), first.command, 2)
    )
    assert session.loop.varying.in_force() == {"mass": 2, "wall": [4, 5], "wind": [0, 0]}


@pytest.mark.parametrize(("x", "unmet"), [([0.81, 0], ""), ([-5, 7], "b <= 5")])
def test_a_relaxed_step_is_a_fault_only_beyond_the_chance_constraints(tmp_path, x, unmet):
    bounds = {"constraints.input": {"lower": [-1], "upper": [1]}, "constraints.outputs.power": None}
    far = {"model.parameters.wall": 100} if unmet else {}
    session = Session(cart(tmp_path).changed(bounds | far))
    health, record = Health(session.loop), session.send(x)
    health.note(record)
    status = health.report(session.now, "")
    assert record.status == "relaxed" and status.values["relaxed_steps"] == 1
    assert status.level == (Level.WARN if unmet else Level.OK) and unmet in status.message
    assert status.values["output (gap)"] == record.parameters[1] - x[0]
    events = result("report", session.bag(tmp_path / "run"))["events"]
    assert [unmet in event["detail"] for event in events] == [True] * bool(unmet)


@pytest.mark.parametrize("frozen", [(), ("--frozen",)])
def test_replay_restarts_a_trajectory_that_is_set_again_over_a_set_point(tmp_path, frozen):
    trajectory = [[0.05 * k, 0] for k in range(12)]
    session = Session(mass_spring({"reference.state": trajectory}))
    x = session.control(4, np.zeros(2))
    for _ in range(2):
        session.loop.set_reference(np.array([-0.3, 0]))
        x = session.control(3, x)
        session.tune({"reference.state": trajectory})
        x = session.control(4, x)
    assert [record.reference[0] for record in session.records[6:9]] == [-0.3, 0, 0.05]
    found = result("replay", session.bag(tmp_path / "run"), *frozen)
    assert found["max_difference"] == pytest.approx([0], abs=1e-6)
