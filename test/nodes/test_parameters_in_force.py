"""What a node makes of its files, and what `ros2 param get`, `dump` and `load` see."""

import math
import sys

import pytest
import yaml
from ros_harness import wait_until

# isort: split
from controller_rig import SAFE, X0, Rig, library_input, mass_state
from sensor_msgs.msg import JointState


def test_a_live_parameter_shows_the_value_in_force(rig):
    goals = rig.publisher(JointState, "reference")
    rig.activate({"cost.R": 3})
    expected = {"cost.R": 3, "cost.Q": [100, 1], "safety.safe_input": SAFE}
    expected |= {"constraints.input.upper": [math.inf], "reference.state": [0, 0]}
    assert rig.ros.get(*expected) == expected
    wait_until(goals.get_subscription_count)
    goals.publish(mass_state([0.4, 0]))
    wait_until(lambda: rig.ros.get("reference.state") == {"reference.state": [0.4, 0]}, "", 30)
    assert rig.set({"reference.input": [0.5]}).successful
    assert rig.answer(mass_state(X0)).reference.tolist() == [0.4, 0]
    assert rig.set({"reference.state": [0, 0], "cost.R": ""}).successful
    assert rig.ros.get("cost.R", "reference.state") == {"cost.R": [1], "reference.state": [0, 0]}


def test_a_dump_loads_under_lock_setup_and_starts_the_same_run(ros, tmp_path):
    start = {"problem": "pendulum", "lock_setup": True, "safety.safe_input": "", "delay": "0.05"}
    rig = Rig(ros, simulated=False, start=start)
    rig.activate()
    dump = ros.get()
    assert [name for name, value in dump.items() if not rig.set({name: value}).successful] == []
    assert rig.report("waiting")["revision"] == "0"
    assert "lock_setup" in rig.set({"delay": 0.2}).reason
    assert "read-only" in rig.set({"lock_setup": False}).reason
    assert rig.process.stop() == 0
    (tmp_path / "dump.yaml").write_text(yaml.dump({"/controller": {"ros__parameters": dump}}))
    words = ("--params-file", tmp_path / "dump.yaml", "--lockstep", "--duration", "0.3", "--json")
    summary = ros.drnmpc("run", *words).json()
    assert summary["problem"].endswith("pendulum.yaml") and summary["steps"] > 1


def test_a_node_that_runs_alone_keeps_the_same_order(ros, tmp_path):
    first, second = tmp_path / "first.yaml", tmp_path / "second.yaml"
    first.write_text(
        "controller: {ros__parameters: {constraints: {input: {lower: [-1], upper: [1.5]}}}}\n"
        "/**: {ros__parameters: {problem: mass_spring, autostart: true, delay: 0.5,\n"
        "  constraints.input.upper: [9.0], use_sim_time: false}}\n"
    )
    second.write_text('/**: {ros__parameters: {delay: "0", use_sim_time: "true"}}')
    words = [sys.executable, "-m", "drnmpc_ros.nodes.controller", "--ros-args", "-r", "__ns:=/lab"]
    ros.process([*words, "--params-file", first, "--params-file", second, "-p", "autostart:=no"])
    expected = {"delay": 0, "use_sim_time": True, "autostart": False}
    expected |= {"constraints.input.upper": [1.5]}
    assert ros.get(*expected, node="/lab/controller") == expected
    second.write_text("/controller: {ros__parameters: {constraints.input.upper: [1.0]}}")
    lost = ros.process([*words, "--params-file", second])
    assert lost.wait() == 2 and "would be lost" in lost.log


def test_a_live_trajectory_starts_again_at_each_activation(rig):
    rig.activate()
    rig.control(3)
    trajectory = [[0.1, 0], [0.2, 0], [0.3, 0]]
    assert rig.set({"reference.state": str(trajectory)}).successful
    rig.control(1)
    rig.deactivate()
    assert rig.transition("activate")
    steps = [rig.answer(mass_state(X0)) for _ in range(2)]
    assert [step.reference[0] for step in steps] == [0.1, 0.2]
    expected = library_input(X0, changes={"reference.state": trajectory[1:]})
    assert steps[1].command == pytest.approx(expected, rel=1e-5)
