"""Goals from publishers of any kind, in any frame, and beside Nav2."""

import pytest
from ros_harness import LATCHED, wait_until

# isort: split
from controller_rig import WARN, X0, mass_state
from nav_msgs.msg import Path
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from drnmpc_ros.messages import records


def _in_frame(frame, x):
    message = mass_state(x)
    message.header.frame_id = frame
    return message


def test_the_first_command_heads_for_a_goal_that_was_latched_before_configure(rig):
    rig.publisher(JointState, "reference", LATCHED).publish(_in_frame("odom", [0.7, 0]))
    rig.activate()
    assert rig.answer(_in_frame("odom", X0)).reference.tolist() == [0.7, 0]
    for position, qos in ((0.1, 10), (0.2, qos_profile_sensor_data)):
        goals = rig.publisher(JointState, "reference", qos)
        wait_until(goals.get_subscription_count)
        goals.publish(mass_state([position, 0]))
        wait_until(lambda p=position: rig.answer(mass_state(X0)).reference[0] == p, "the goal", 30)


@pytest.mark.parametrize("is_ignored", [False, True])
def test_a_goal_in_another_frame_is_refused_even_before_the_first_state(rig, is_ignored):
    goals = rig.publisher(JointState, "reference", LATCHED)
    goals.publish(_in_frame("map", [0.7, 0]))
    rig.activate({"reference.ignore_frame": is_ignored})
    assert rig.answer(_in_frame("odom", X0)).reference[0] == (0.7 if is_ignored else 0)
    if not is_ignored:
        rig.report("its frame is map, and the state's is odom", WARN)
    goals.publish(_in_frame("/odom", [0.3, 0]))
    wait_until(lambda: rig.answer(_in_frame("odom", X0)).reference[0] == 0.3, "the goal", 30)


def test_it_can_wait_for_the_first_reference(rig):
    rig.activate({"wait_for_reference": True})
    rig.states.publish(mass_state(X0, rig.now))
    assert rig.report("waiting for the first reference", WARN)["status"] == "waiting"
    assert rig.commands == []
    assert rig.set({"reference.state": [0, 0]}).successful  # even if it is the file's
    assert rig.answer(mass_state(X0)).status == "optimal"


def _plan_types(rig):
    return {end.topic_type for end in rig.ros.node.get_publishers_info_by_topic("/plan")}


def test_the_name_plan_is_given_up_when_nav2_comes(rig):
    plans = rig.ros.listen(Float64MultiArray, "controller/plan")
    rig.activate()
    wait_until(lambda: _plan_types(rig) == {"std_msgs/msg/Float64MultiArray"})
    rig.publisher(Path, "plan")
    wait_until(lambda: _plan_types(rig) == {"nav_msgs/msg/Path"}, "only the path", 30)
    rig.answer(mass_state(X0))
    assert records.decode_plan(wait_until(lambda: plans)[0].data)[1][0].tolist() == X0


def test_the_reference_can_come_on_plan(rig):
    mapping = {"reference.topic": "plan", "reference.type": "nav_msgs/msg/Path"}
    rig.activate({**mapping, "reference.fields": ["poses[0].pose.position.x", "-"]})
    assert rig.answer(mass_state(X0)).status == "optimal"
    wait_until(lambda: not _plan_types(rig), "no publisher of ours", 30)
