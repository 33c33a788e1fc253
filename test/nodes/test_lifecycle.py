"""Transitions and signals."""

import os
import signal
import time
from pathlib import Path

import pytest
from ros_harness import wait_until

# isort: split
import yaml
from controller_rig import ERROR, SAFE, STOP, X0, Rig, library_input, mass_state

from drnmpc_ros import load_problem


def test_commands_only_while_active_and_after_a_state(rig):
    rig.activate()
    rig.advance(3)
    time.sleep(0.1)
    assert rig.commands == []
    rig.control(1)
    rig.deactivate()
    rig.advance()
    rig.states.publish(mass_state(X0, rig.now))
    rig.advance(3)
    time.sleep(0.1)
    assert rig.commands[1:] == STOP
    assert rig.transition("activate")
    assert rig.answer(mass_state(X0)).fresh


def test_an_invalid_request_is_refused_and_the_node_lives(rig):
    for request in ("activate", "cleanup", "nonsense", 0, 3, 99):
        assert not rig.transition(request)
    assert rig.ros.state() == "unconfigured"
    assert rig.transition(1, 3) and not rig.transition("activate")
    assert rig.ros.state() == "active"


def test_a_failed_configure_gives_its_cause_and_a_retry_works(rig, tmp_path):
    file, document = tmp_path / "problem.yaml", load_problem("mass_spring").document
    file.write_text(yaml.safe_dump({**document, "horizon": -1}))
    rig.set({"problem": str(file)})
    assert not rig.transition("configure")
    rig.process.wait_for_log(f"cannot configure: {file}: horizon")
    rig.report("horizon", ERROR)
    file.write_text(yaml.safe_dump(document))
    rig.activate()
    assert rig.answer(mass_state(X0)).status == "optimal"


def _resources(rig):
    process = Path("/proc", str(rig.process.pid))
    resident = int((process / "statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE")
    graph = rig.ros.node.get_publisher_names_and_types_by_node("controller", "/")
    counts = [len(list((process / folder).iterdir())) for folder in ("fd", "task")]
    return resident, counts, len(graph)


def test_twenty_cycles_with_changing_models_leak_nothing(rig):
    def cycle(k):
        nx = 3 if k % 2 else 2
        fields = [f"position[{i}]" for i in range(nx)]
        problem = "unicycle" if k % 2 else "mass_spring"
        rig.activate({"problem": problem, "safety.safe_input": "", "state.fields": fields})
        message = mass_state(X0)
        message.position = [0.1] * nx
        assert len(rig.answer(message).command) == nx - 1
        rig.restore()

    for k in range(4):
        cycle(k)
    time.sleep(0.2)
    resident, *counts = _resources(rig)
    for k in range(20):
        cycle(k)
    wait_until(lambda: list(_resources(rig)[1:]) == counts, "descriptors and threads to go", 10)
    assert _resources(rig)[0] - resident < 4e6


def _assert_clean_end(rig, number):
    assert rig.process.stop(number) == 0
    rig.await_stop()
    assert rig.commands[-len(STOP) :] == STOP and "Traceback" not in rig.process.log


@pytest.mark.parametrize("ending", ["shutdown", signal.SIGINT, signal.SIGTERM])
def test_the_last_command_is_the_safe_input_even_mid_solve(ros, tmp_path, ending):
    # The horizon makes each solve last tens of milliseconds, and a far state needs a cold one.
    problem = load_problem("mass_spring").changed({"horizon": 5000}).document
    (tmp_path / "slow.yaml").write_text(yaml.safe_dump(problem))
    rig = Rig(ros, simulated=True, start={"problem": str(tmp_path / "slow.yaml"), "lockstep": True})
    rig.activate()

    def start_a_solve():
        rig.answer(mass_state(X0))
        rig.advance()
        rig.states.publish(mass_state([2.5, 0.4], rig.now))
        time.sleep(0.005)

    start_a_solve()
    rig.deactivate()
    assert rig.transition("activate")
    start_a_solve()
    if ending == "shutdown":
        assert rig.transition(ending)
        rig.await_stop()
    _assert_clean_end(rig, signal.SIGINT if ending == "shutdown" else ending)
    resumed = rig.steps[rig.commands.index(SAFE) + len(STOP)]
    assert rig.commands.count(SAFE) == 2 * len(STOP)
    assert resumed.fresh, "no solve outlived the deactivation"


def test_two_namespaces_side_by_side_and_signals_when_idle(ros, tmp_path):
    heavy = {"model.parameters.m": 5}
    (tmp_path / "heavy.yaml").write_text(
        yaml.safe_dump(load_problem("mass_spring").changed(heavy).document)
    )
    left = Rig(ros, False, {"lock_setup": True}, "/left")
    right = Rig(ros, False, {"problem": str(tmp_path / "heavy.yaml")}, "/right")
    assert "lock_setup" in left.set({"problem": "unicycle"}).reason
    for rig, changes in ((left, {}), (right, heavy)):
        rig.activate()
        assert rig.answer(mass_state(X0)).command == pytest.approx(
            library_input(X0, changes=changes)
        )
    _assert_clean_end(left, signal.SIGINT)
    _assert_clean_end(right, signal.SIGTERM)


def test_a_signal_during_the_first_compile_ends_the_node_cleanly(ros, tmp_path):
    cache = {"DRNMPC_CACHE_DIR": str(tmp_path / "empty")}
    controller = ros.start("controller", {"autostart": True}, **cache)
    controller.wait_for_log("this takes some seconds")
    assert controller.stop(signal.SIGTERM) == 0
    assert "Traceback" not in controller.log
