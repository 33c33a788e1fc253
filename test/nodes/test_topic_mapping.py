"""States, references and commands in any message type."""

import math

import pytest
import yaml
from ros_harness import LATCHED, wait_until

# isort: split
from controller_rig import WARN, X0, library_input, mass_state
from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.qos import QoSProfile, qos_profile_sensor_data
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray
from trajectory_msgs.msg import JointTrajectory

from drnmpc_ros import Controller, load_problem

NAN = math.nan


def test_joints_go_by_name_among_others_and_nan_elsewhere(rig):
    rig.activate()
    message = JointState(
        name=["other", "mass"], position=[NAN, -1.5], velocity=[9.0, 0.2], effort=[NAN, NAN]
    )
    step = rig.answer(message)
    assert step.measured.tolist() == [-1.5, 0.2]
    assert wait_until(lambda: rig.commands) == [pytest.approx(library_input([-1.5, 0.2]))]


def test_joints_split_over_messages_and_a_missing_one_is_named(rig):
    rig.activate({"state.fields": ["position[left]", "velocity[right]"]})
    left = JointState(name=["left"], position=[-1.0])
    rig.states.publish(left)
    rig.report("waiting for velocity[right] on /state", WARN)
    assert rig.commands == []
    right = JointState(name=["right"], position=[7.0], velocity=[0.3])
    assert rig.answer(left, right).measured.tolist() == [-1.0, 0.3]


def test_an_array_from_a_best_effort_publisher_and_a_joint_command(rig):
    states = rig.publisher(Float64MultiArray, "array", qos_profile_sensor_data)
    commands = rig.ros.listen(JointState, "efforts", qos_profile_sensor_data)
    mapping = {"state.topic": "array", "state.type": "std_msgs/Float64MultiArray"}
    mapping |= {"command.topic": "efforts", "command.type": "sensor_msgs/msg/JointState"}
    rig.activate(mapping, states)
    wait_until(lambda: rig.ros.node.count_publishers("efforts"))
    rig.answer(Float64MultiArray(data=[1.0]), Float64MultiArray(data=X0), publisher=states)
    (command,) = wait_until(lambda: commands)
    assert (command.name, list(command.position)) == (["mass"], [])
    assert command.effort == pytest.approx(library_input(X0))
    rig.report("too short", WARN)


@pytest.mark.parametrize(("kind", "prefix"), [(Twist, ""), (TwistStamped, "twist.")])
def test_odometry_and_a_goal_pose_in_and_a_twist_out(rig, kind, prefix):
    states, goals = rig.publisher(Odometry, "odom"), rig.publisher(PoseStamped, "goal")
    commands = rig.ros.listen(kind, kind.__name__)
    pose = ["pose.position.x", "pose.position.y", "pose.orientation.yaw"]
    mapping = {
        "problem": "unicycle",
        "safety.safe_input": "",
        "state.topic": "odom",
        "state.type": "nav_msgs/msg/Odometry",
        "state.fields": [f"pose.{path}" for path in pose],
        "reference.topic": "goal",
        "reference.type": "geometry_msgs/msg/PoseStamped",
        "reference.fields": pose,
        "command.topic": kind.__name__,
        "command.type": f"geometry_msgs/msg/{kind.__name__}",
        "command.fields": [f"{prefix}linear.x", f"{prefix}angular.z"],
        "command.frame_id": "base_link",
    }
    rig.activate(mapping, states)
    wait_until(goals.get_subscription_count)
    odometry, goal = Odometry(), PoseStamped()
    position, orientation = odometry.pose.pose.position, odometry.pose.pose.orientation
    position.x, position.y, orientation.z, orientation.w = 0.1, 0.2, math.sin(0.15), math.cos(0.15)
    step = rig.answer(odometry, publisher=states)
    assert step.measured == pytest.approx([0.1, 0.2, 0.3])
    (command,) = wait_until(lambda: commands)
    twist = command.twist if prefix else command
    expected = library_input([0.1, 0.2, 0.3], "unicycle")
    assert [twist.linear.x, twist.angular.z] == pytest.approx(expected, abs=1e-5)
    if prefix:
        assert (command.header.frame_id, command.header.stamp.sec) == ("base_link", int(rig.now))
    goal.pose.position.x = 1.5
    goals.publish(goal)
    wait_until(lambda: rig.answer(odometry, publisher=states).reference.tolist() == [1.5, 0, 0])


@pytest.mark.parametrize(
    ("mapping", "cause"),
    [
        ({"state.type": "sensor_msgs/msg/Joints"}, "state.type: the message type"),
        ({"state.type": "nav_msgs/msg/Odometry"}, "give a field path for each of mass/position"),
        ({"state.fields": ["position[a]", "speed[a]"]}, "no field 'speed' (it has: header"),
        ({"state.topic": "two words"}, "state.topic: 'two words'"),
        ({"command.fields": "data[1]"}, "the others would be sent as zero"),
        ({"state.topic": "step"}, "/step cannot carry both"),
        ({"command.topic": "problem"}, "/problem cannot carry both"),
        ({"delay": 20}, "must be in seconds"),
    ],
)
def test_a_bad_mapping_fails_to_configure_with_its_cause(rig, mapping, cause):
    assert rig.set(mapping).successful
    assert not rig.transition("configure")
    rig.process.wait_for_log(cause)


def test_a_wrong_type_or_command_topic_is_pointed_out(rig):
    rig.publisher(Twist, "mistyped")
    rig.set({"state.topic": "mistyped", "command.topic": "nowhere"})
    assert rig.transition("configure", "activate")
    rig.report("carries geometry_msgs/msg/Twist, not sensor_msgs/msg/JointState", WARN)
    rig.report("no plant subscribes to /nowhere", WARN)


def test_each_subscriber_that_does_not_match_is_named_with_the_cause(rig):
    rig.ros.listen(Twist, "unstamped")
    rig.publisher(PoseStamped, "pose")
    stamped = {"command.type": "geometry_msgs/TwistStamped", "command.fields": "twist.linear.x"}
    rig.activate({**stamped, "command.topic": "unstamped", "reference.topic": "pose"})
    rig.report("probe subscribes to /unstamped as geometry_msgs/msg/Twist, but", WARN)
    rig.report("probe publishes /pose as geometry_msgs/msg/PoseStamped, but", WARN)
    rig.restore()
    for qos in (LATCHED, QoSProfile(depth=1, deadline=Duration(seconds=1))):
        rig.ros.listen(Float64MultiArray, "demanding", qos)
    rig.activate({"command.topic": "demanding"})
    rig.report("QoS that does not match: Volatile publisher and transient local", WARN)
    rig.report("deadline", WARN)


def test_a_joint_trajectory_starts_now_and_ends_a_period_later(rig):
    commands = rig.ros.listen(JointTrajectory, "trajectory")
    rig.activate({"command.topic": "trajectory", "command.type": "trajectory_msgs/JointTrajectory"})
    rig.answer(mass_state(X0))
    (command,) = wait_until(lambda: commands)
    (point,), stamp = command.points, command.header.stamp
    assert (stamp.sec, stamp.nanosec, point.time_from_start.nanosec) == (0, 0, 100_000_000)
    assert command.joint_names == ["mass"] and point.effort == pytest.approx(library_input(X0))


def test_zero_stamps_fall_back_on_the_time_of_arrival(rig):
    rig.activate()
    message = mass_state(X0)
    message.header.frame_id = "unstamped"
    steps = [rig.answer(message) for _ in range(4)]
    assert [step.elapsed for step in steps] == pytest.approx([0, 0.1, 0.2, 0.3])
    assert all(math.isnan(step.stamp) and step.status == "optimal" for step in steps)


def test_the_backoffs_of_a_chance_constraint_cover_the_delay(rig, tmp_path):
    risk = {"measure": "cvar", "level": 0.1}
    problem = load_problem("mass_spring").changed({"constraints.risk": risk, "horizon": 30})
    (tmp_path / "risk.yaml").write_text(yaml.safe_dump(problem.document))
    rig.activate({"problem": str(tmp_path / "risk.yaml"), "delay": 0.2})
    step = rig.answer(mass_state([-1, 0]))
    covered, uncovered = (Controller(problem, math.inf, d).step(step.state).u for d in (0.2, 0))
    assert step.command == pytest.approx(covered, rel=1e-5)
    assert step.command != pytest.approx(uncovered, rel=1e-3)


def test_the_delay_is_compensated(rig):
    rig.activate({"delay": 0.1})
    predicted = load_problem("mass_spring").model.step(X0, [0.25])
    assert rig.answer(mass_state(X0)).command == pytest.approx(library_input(predicted), rel=1e-5)
