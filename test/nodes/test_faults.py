"""Bad states, failed solves, time-outs and simulated time, against a controller process."""

import math
import time

import numpy as np
import pytest
from ros_harness import wait_until

# isort: split
from controller_rig import DT, ERROR, OK, SAFE, WARN, X0, Rig, library_input, mass_state
from sensor_msgs.msg import JointState


def test_bad_states_are_dropped_and_counted_and_warnings_throttled(rig):
    rig.activate()
    rig.control(2)
    logged = rig.process.log.count("dropped a state")
    rig.advance()
    for message in (
        mass_state([math.nan, 0], rig.now),
        mass_state([0, math.inf], rig.now),
        mass_state([1e300, 0], rig.now),
        JointState(name=["mass"], position=[0.0]),
        mass_state([0, 0], rig.now - 1),
    ) * 3:
        rig.states.publish(message)
    wait_until(lambda: rig.report("dropped a state", WARN)["dropped_states"] == "15")
    step = rig.answer(mass_state([0.7, -0.2]))
    assert step.fresh and step.command == pytest.approx(library_input([0.7, -0.2]), rel=1e-12)
    rig.states.publish(mass_state([math.nan, 0], rig.now))
    values = wait_until(lambda: (v := rig.report("dropped"))["dropped_states"] == "16" and v)
    causes = ("not finite", "too large", "too short", "out of order")
    assert [values[f"dropped ({cause})"] for cause in causes] == ["7", "3", "3", "3"]
    assert len(rig.commands) == 3 and np.isfinite(rig.commands).all()
    assert rig.process.log.count("dropped a state") <= logged + 1


def test_failed_solves_follow_the_last_plan_then_the_safe_input_then_recover(rig):
    rig.activate()
    x = rig.control(2)
    assert rig.set({"solver.time_budget": 1e-9, "reference.state": [-3, 0]}).successful
    x = rig.control(7, x)
    statuses = [step.status for step in rig.steps[2:]]
    assert statuses == ["fallback"] * 5 + ["safe"] * 2
    # Undisturbed, the old plan goes on as the old problem would have.
    old = [library_input(step.measured) for step in rig.steps[2:4]]
    assert [step.command for step in rig.steps[2:4]] == [pytest.approx(u, rel=0.05) for u in old]
    assert rig.steps[-1].command.tolist() == SAFE
    assert rig.report("time_budget", ERROR)["failed_steps"] != "0"
    assert rig.set({"solver.time_budget": 60, "reference.state": ""}).successful
    assert rig.answer(mass_state(x)).status == "optimal"


@pytest.mark.parametrize("resume", [True, False])
def test_a_state_time_out_gives_the_safe_input(rig, resume):
    rig.activate({"resume": resume})
    x = rig.control(2)
    rig.advance(4.9 * DT)
    time.sleep(0.1)
    assert len(rig.commands) == 2
    rig.advance(0.2 * DT)
    wait_until(lambda: rig.commands[2:] == [SAFE])
    rig.report("no state in time", ERROR)
    rig.advance(0.01)
    if resume:
        assert rig.answer(mass_state(x)).status == "optimal"
    else:
        rig.states.publish(mass_state(x, rig.now))
        rig.advance()
        wait_until(lambda: len(rig.steps) > 3)
        assert [step.status for step in rig.steps[2:]] == ["silent"] * 2


def test_diagnostics_give_the_figures_at_the_right_levels(rig):
    rig.activate({"constraints.input.lower": [-1], "constraints.input.upper": [1]})
    rig.answer(mass_state([0, 0]))
    values = rig.report("optimal", OK)
    assert float(values["solve_time"]) > 0
    expected = {"overruns": "0", "state_age": "0", "slack": "0", "sample_count": "5"}
    assert expected.items() <= values.items() and values["radius"] == "0.03"
    rig.answer(mass_state([0, 3]))
    values = rig.report("mass/velocity", WARN)
    assert values["status"] == "relaxed" and float(values["slack"]) > 1


def test_states_between_two_ticks_of_the_clock_are_each_answered(rig):
    rig.activate()
    for k in range(18):
        if k % 6 == 0:
            rig.advance(6 * DT)
        rig.states.publish(mass_state(X0, rig.now + k % 6 * DT))
        wait_until(lambda k=k: len(rig.steps) > k, "a step", 30)
    assert [(step.status, step.skipped) for step in rig.steps] == [("optimal", 0)] * 18


def test_a_late_first_clock_a_pause_and_a_jump_back(ros):
    rig = Rig(ros, simulated=True)
    rig.activate()
    rig.states.publish(mass_state(X0, 10.0))
    rig.report("waiting for the first /clock", WARN)
    assert rig.commands == []
    x = rig.control(3)
    time.sleep(7 * DT)
    assert [step.status for step in rig.steps] == ["optimal"] * 3, "a pause is no time-out"
    assert not rig.answer(mass_state(x)).fresh
    rig.advance(-8)
    step = rig.answer(mass_state(X0))
    assert (step.fresh, step.dropped, step.time) == (True, 0, pytest.approx(2.5))
    rig.advance(6 * DT)
    wait_until(lambda: rig.commands[-1] == SAFE)
