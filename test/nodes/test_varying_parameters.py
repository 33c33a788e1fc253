"""Varying parameters and the bounds of outputs, as parameters of the nodes."""

import math

import numpy as np
import pytest
from ros_harness import wait_until

# isort: split
from bag_kit import result
from cart_kit import GAP, cart
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState

from drnmpc_ros import Controller

WALL, LOWER = "model.parameters.wall", "constraints.outputs.gap.lower"


def test_they_are_live_and_show_the_values_in_force(rig, tmp_path):
    problem, x = cart(tmp_path), [0.4, 0.2]
    rig.activate({"problem": problem.origin})
    shown = {WALL: 0.8, "model.parameters.wind": [0, 0], LOWER: 0, "cost.outputs.gap.weight": ""}
    shown["constraints.outputs.gap.upper"] = math.inf
    assert rig.ros.get(*shown) == shown
    preview = [0.5, 0.51, 0.52]
    assert rig.set({WALL: preview, "model.parameters.mass": 2}).successful
    step = rig.answer(JointState(name=["a", "b"], position=x))
    controller = Controller(problem, math.inf)
    controller.set_parameters({"wall": preview, "mass": 2})
    assert step.command == pytest.approx(controller.step(x).u, rel=1e-5) and step.revision == 0
    assert rig.set({WALL: preview}).successful
    assert rig.answer(JointState(name=["a", "b"], position=x)).outputs[1] == pytest.approx(0.1)

    assert "not finite" in rig.set({WALL: math.nan, LOWER: 0.1}).reason
    assert "must not be negative" in rig.set({WALL: 3, "cost.outputs.gap.weight": -1}).reason
    step = rig.answer(JointState(name=["a", "b"], position=x))
    assert step.outputs[1] == pytest.approx(0.11) and step.revision == 0
    assert rig.ros.get(WALL, LOWER) == {WALL: 0.52, LOWER: 0}

    assert rig.set({LOWER: 0.35, WALL: "", "model.parameters.mass": ""}).successful
    step = rig.answer(JointState(name=["a", "b"], position=x))
    expected = Controller(problem.changed({LOWER: 0.35}), math.inf).step(x).u
    assert step.command == pytest.approx(expected, rel=1e-2) and step.revision == 1
    assert rig.set({LOWER: ""}).successful

    fixed = Parameter("model.parameters.length", value=1.0).to_parameter_msg()
    request = SetParameters.Request(parameters=[fixed])
    (refused,) = rig.ros.call(SetParameters, "/controller/set_parameters", request, 1.0).results
    assert "no parameter model.parameters.length" in refused.reason

    rig.restore()
    rig.activate()
    wait_until(lambda: WALL not in rig.ros.get(), "the last model's parameters to go")


def test_the_nodes_make_the_run_of_simulate_and_record_it(ros, tmp_path):
    problem, bag = cart(tmp_path).origin, tmp_path / "bag"
    # A new mass in many periods, so that a step which the next state overtakes shows in the cost.
    masses = (2 + np.sin(np.arange(280))).tolist()
    words = ["--duration=30", "--param", f"model.parameters.mass={masses}"]
    words += ["--param", f"{WALL}=[0.4, 0.45, 0.5]", "--param", "mismatch=wall=0.49"]
    ran = ros.drnmpc("run", problem, "--lockstep", "--record", bag, "--json", *words).json()
    simulated = result("simulate", problem, "--runs=1", "--use-samples", *words)
    assert ran["cost"] == pytest.approx(simulated["mean_cost"], rel=1e-9)
    (row,) = (row for row in simulated["rows"] if row["name"] == GAP)
    assert ran["near_bound"][GAP] == row["near_bound"] and ran["crossings"][GAP] > 0
    assert result("replay", bag, "--problem", problem)["max_difference"] == [0]
    assert result("report", bag, "--problem", problem)["residuals"] == {"count": 300, "outside": 0}
