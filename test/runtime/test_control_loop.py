import numpy as np
import pytest
from loop_bench import DT, SAFE, X0, LoopBench, fresh_input, mass_spring

from drnmpc_ros.errors import InputError
from drnmpc_ros.runtime.health import Health
from drnmpc_ros.runtime.health_status import Level, Throttle
from drnmpc_ros.runtime.retuning import Retuner
from drnmpc_ros.simulation.plant import Imperfections, SimulatedPlant


def test_no_command_without_a_state_or_while_inactive():
    bench = LoopBench()
    bench.wait(10)
    assert bench.records == []
    assert bench.loop.deactivate().command.tolist() == SAFE
    assert bench.send(X0) is None
    bench.loop.activate()
    bench.wait(10)
    assert bench.records == [], "a state from before the activation is not answered"


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_jittered_states_are_each_answered_at_once(seed, stamped):
    bench = LoopBench()
    times = DT * (np.arange(150) + np.random.default_rng(seed).uniform(-0.2, 0.2, 150))
    for gap in np.diff(times):
        assert bench.send(X0, "now" if stamped else None).skipped == 0
        bench.wait(gap)


@pytest.mark.parametrize("rate", [20, 33, 100, 500])
def test_fast_states_give_one_step_each_period_on_the_newest(rate):
    bench, random = LoopBench(), np.random.default_rng(rate)
    for k in range(6 * rate):
        x = [-1 + 1e-5 * k, 0]
        if record := bench.send(x):
            assert record.measured.tolist() == x
        bench.wait(random.uniform(0.95, 1.05) / rate)
    assert len(bench.records) in (60, 61)
    assert all(record.stamp == record.time and not record.skipped for record in bench.records)


@pytest.mark.parametrize("drift", [0.98, 1.02])
def test_a_source_with_a_drifting_clock_loses_no_state(drift):
    bench = LoopBench()
    for _ in range(200):
        assert bench.send(X0).skipped == 0
        bench.wait(drift * DT)


@pytest.mark.parametrize(
    ("x", "age", "cause"),
    [
        ([np.nan, 0], 0, "not finite"),
        ([0, -np.inf], 0, "not finite"),
        ([1e30, 0], 0, "too large"),
        ([0, 0], 1.0, "out of order"),
    ],
)
def test_a_bad_state_is_counted_and_leaves_no_trace(x, age, cause):
    bench = LoopBench()
    bench.control(3)
    assert bench.send(x, bench.now - age) is None
    bench.wait(DT)
    record = bench.send([0.7, -0.2])
    assert bench.loop.gate.drops == {cause: 1}
    assert record.fresh
    assert record.command.tolist() == fresh_input(bench.problem, [0.7, -0.2]).tolist()


def test_one_stamp_from_the_future_does_not_lock_out_the_source():
    bench = LoopBench()
    bench.send(X0, 1e9)
    for _ in range(8):
        bench.wait(DT)
        record = bench.send(X0)
    assert record.status == "optimal"


@pytest.mark.parametrize("resume", [True, False])
def test_a_state_time_out_gives_the_safe_input_after_five_periods(resume):
    bench = LoopBench(resume=resume)
    bench.send(X0)
    bench.wait(7.5 * DT)
    assert [record.time - 100 for record in bench.records] == pytest.approx([0, 0.5, 0.6, 0.7])
    assert all(record.command.tolist() == SAFE for record in bench.records[1:])
    for _ in range(3):
        bench.send(X0)
        bench.wait(DT)
    assert bench.records[-1].status == ("optimal" if resume else "silent")
    bench.loop.deactivate()
    bench.loop.activate()
    assert bench.send(X0).status == "optimal"


def test_a_frozen_stamp_leads_to_a_time_out():
    bench = LoopBench()
    for _ in range(8):
        bench.send(X0, 5.0)
        bench.wait(DT)
    assert [record.status for record in bench.records] == ["optimal", *["silent"] * 3]


def test_late_solves_follow_the_last_plan_and_then_give_the_safe_input():
    bench = LoopBench(mass_spring({"safety.max_fallback_steps": 3}))
    x = bench.control(2)
    plan, bench.solve_seconds = bench.loop.last_step.plan, 1.01 * DT
    for i in range(1, 6):
        record = bench.send(x + 0.01, 100 + (i + 1) * DT)
        expected = plan.K[i] @ (x + 0.01) + plan.c[i] if i <= 3 else SAFE
        assert record.late
        assert record.command == pytest.approx(expected)
        x = plan.z[i + 1]
        bench.wait(2.5 * DT)
    bench.solve_seconds = 0
    assert bench.send(x, 100 + 7 * DT).status == "optimal"


def test_states_that_queued_up_give_no_burst():
    bench = LoopBench()
    bench.control(2)
    bench.now += 3 * DT
    bench.records.clear()
    for k in range(4):
        bench.send([-1 - k / 10, 0], bench.now - (3 - k) * DT)
        bench.wait(1e-4)
    bench.wait(0.9 * DT)
    assert [record.measured[0] for record in bench.records] == [-1, -1.3]
    assert bench.records[1].time - bench.records[0].time > 0.39 * DT


def test_of_a_backlog_only_the_newest_state_is_answered():
    bench = LoopBench()
    for age in (0.45, 0.35, 0.25, 0.15, 0.05):
        bench.loop.offer(np.array([-age, 0]), bench.now - age, bench.now - age)
        bench.wait(1e-3)
    assert [record.measured[0] for record in bench.records] == [-0.05]


def test_a_jump_back_of_the_clock_starts_afresh():
    bench = LoopBench()
    bench.control(3)
    bench.now = 1.0
    bench.wait(0)
    record = bench.send(X0)
    assert record.fresh and record.elapsed == 0 and not bench.loop.gate.drops
    bench.wait(6 * DT)
    assert bench.records[-1].status == "silent", "the watchdog runs on the new time"


@pytest.mark.parametrize("delay", [0.1, 0.3, 0.04, 0.25])
def test_the_solver_gets_the_state_at_which_its_command_will_act(delay):
    problem = mass_spring({"simulation.disturbance": {"kind": "none"}, "model.substeps": 10})
    bench, plant = (
        LoopBench(problem, delay=delay),
        SimulatedPlant(problem, 0, Imperfections(delay=delay)),
    )
    # The truth, on a grid of 10 ms.
    lag, inputs, x, states = round(delay / 0.01), [], X0, []
    for k in range(200):
        if k % 10 == 0:
            assert plant.x == pytest.approx(x, abs=1e-6)
            plant.command(bench.send(plant.x).command)
            plant.advance()
            bench.wait(DT)
        inputs.append(plant.u)
        states.append(x)
        x = problem.model.flow(x, inputs[k - lag] if k >= lag else SAFE, 0.01)
    predicted = np.array([record.state for record in bench.records[:15]])
    assert predicted == pytest.approx(np.array(states[lag::10][:15]), abs=1e-6)


def _retuned(bench, changes):
    retuner = Retuner(bench.controller, bench.problem, {}, lambda *_: None)
    retuner.override(changes)
    bench.loop.adopt(retuner.take())


@pytest.mark.parametrize("stated", [[0.0, 0.0], [0.5, 0.0]])
def test_the_last_reference_wins_whether_from_topic_or_parameter(stated):
    bench = LoopBench()
    bench.loop.set_reference(np.array([1.0, 0.0]))
    _retuned(bench, {"ambiguity.radius": 0.01})
    assert bench.send(X0).reference.tolist() == [1, 0]
    _retuned(bench, {"reference.state": stated})
    bench.wait(DT)
    assert bench.send(X0).reference.tolist() == bench.controller.reference.state.tolist() == stated


def test_a_new_reference_input_holds_the_topics_set_point_until_the_next():
    bench = LoopBench()
    bench.loop.set_reference(np.array([1.0, 0.0]))
    _retuned(bench, {"reference.input": [0.5]})
    _retuned(bench, {"ambiguity.radius": 0.01})
    stated = {"reference.state": [1, 0], "reference.input": [0.5], "ambiguity.radius": 0.01}
    assert bench.send(X0).command == pytest.approx(fresh_input(mass_spring(stated), X0), rel=1e-5)
    bench.loop.set_reference(np.array([0.0, 0.0]))
    assert bench.controller.reference.input == pytest.approx([0], abs=1e-9)


def test_while_it_waits_for_a_reference_nothing_is_sent_and_no_old_state_is_kept():
    bench = LoopBench(wait_for_reference=True)
    bench.send(X0)
    bench.wait(2 * DT)
    _retuned(bench, {"cost.R": [2.0]})
    bench.send(X0)
    bench.loop.set_reference(np.array([1.0, 0.0]))
    bench.wait(DT)
    assert bench.records == []
    assert bench.send(X0).reference.tolist() == [1, 0]


def test_a_new_trajectory_starts_at_the_next_step():
    bench = LoopBench()
    x = bench.control(5)
    _retuned(bench, {"reference.state": [[0.1, 0], [0.2, 0], [0.3, 0]]})
    bench.control(4, x)
    assert [record.reference[0] for record in bench.records[5:]] == [0.1, 0.2, 0.3, 0.3]


def test_the_files_trajectory_replaces_a_set_point_from_its_first_row():
    trajectory = [[0.1, 0], [0.2, 0], [0.3, 0]]
    bench = LoopBench(mass_spring({"reference.state": trajectory}))
    bench.loop.set_reference(np.array([1.0, 0.0]))
    bench.control(4)
    _retuned(bench, {"reference.state": trajectory})
    record = bench.send(X0)
    assert record.reference.tolist() == trajectory[0]
    assert record.command == pytest.approx(fresh_input(bench.problem, X0), rel=1e-5)


def test_a_refused_change_does_not_come_back_with_the_next():
    bench, announced = LoopBench(), []
    retuner = Retuner(bench.controller, bench.problem, {}, lambda *news: announced.append(news))
    with pytest.raises(InputError, match=r"cost\.R"):
        retuner.override({"cost.R": [-1.0], "ambiguity.radius": 0.5})
    assert retuner.take() is None
    retuner.override({"cost.Q": [1.0, 1.0]})
    ((revision, problem),) = announced
    assert (revision, problem.ambiguity.radius, problem.cost.R[0, 0]) == (1, 0.03, 1)


@pytest.mark.parametrize("seed", range(5))
def test_whatever_happens_commands_are_finite_bounded_and_spaced(seed):
    bench = LoopBench(
        mass_spring({"constraints.input": {"lower": [-5], "upper": [5]}, "horizon": 20}), delay=0.1
    )
    random = np.random.default_rng(seed)
    for _ in range(150):
        x = random.choice([-1, 0.3, 0.1, 2, 9e5, np.nan, 1e300], 2, p=[0.22] * 4 + [0.04] * 3)
        bench.send(x, random.choice([bench.now, bench.now, bench.now - 1, None]))
        bench.wait(random.choice([0, 0.001, DT, DT, 0.7]))
    commands = np.array([record.command for record in bench.records])
    assert len(commands) > 50 and (np.abs(commands) <= 5).all()
    assert np.diff([record.time for record in bench.records]).min() > 0.39 * DT


def test_health_reports_one_bad_moment_once():
    bench = LoopBench()
    health = Health(bench.loop)
    assert health.report(bench.now, "x").message == "waiting for x"
    bench.send(X0)
    bench.wait(6.5 * DT)
    bench.control(2)
    for record in bench.records:
        health.note(record)
    assert health.report(bench.now, "x").level is Level.ERROR
    report = health.report(bench.now, "x")
    assert (report.level, report.message, report.values["steps"]) == (Level.OK, "optimal", 3)


def test_health_gives_the_cause_of_a_failed_step_even_after_a_good_one():
    bench = LoopBench()
    health = Health(bench.loop)
    for bench.solve_seconds in (1.01 * DT, 0):
        health.note(bench.send(X0))
        bench.wait(3 * DT)
    assert [health.report(bench.now, "x").values["cause"] for _ in range(2)] == ["late", "none"]


def test_a_measured_violation_raises_the_margin_although_the_prediction_has_none():
    risk = {"measure": "cvar", "level": 0.1}
    bench = LoopBench(mass_spring({"constraints.risk": risk, "safety.safe_input": [-3]}), delay=DT)
    health = Health(bench.loop)
    for _ in range(6):
        record = bench.send([-0.8, 0.51])
        assert record.state[1] < 0.5
        health.note(record)
        bench.wait(DT)
    assert bench.records[0].margins.tolist() == [0] and record.margins[0] > 0
    values = health.report(bench.now, "x").values
    assert values["margin"] == values["margin (mass/velocity <= 0.5)"] == record.margins[0]


def test_throttle_counts_each_kind_apart():
    throttle = Throttle(5)
    asked = [("a", 0), ("a", 4), ("b", 4), ("a", 5)]
    assert [throttle.allows(*each) for each in asked] == [True, False, True, True]
