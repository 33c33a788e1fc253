"""testbed.launch.py under launch_testing."""

import time
import unittest

import pytest
from launch_support import counts_after_a_clean_end, recorded_launch

# isort: split
import launch_testing
from controller_rig import X0, library_input, mass_state
from ros_harness import wait_until
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray


@pytest.mark.launch_test
def generate_test_description():
    stated = (
        "/controller: {ros__parameters: {problem: mass_spring}}\n"
        "/**: {ros__parameters: {autostart: true}}\n"
    )
    return recorded_launch("testbed.launch.py", stated, autostart="false")


class TestRunning(unittest.TestCase):
    def test_nothing_moves_until_asked(self, ros):
        commands = ros.listen(Float64MultiArray, "command")
        states = ros.publisher(JointState, "state", readers=2)  # the logger and the recorder

        def is_answered():
            states.publish(mass_state(X0, time.time()))
            time.sleep(0.1)
            return commands

        assert ros.state() == "unconfigured"
        assert ros.transition("configure")
        assert not any(is_answered() for _ in range(5))
        assert ros.transition("activate")
        assert wait_until(is_answered)[0].data[0] == pytest.approx(library_input(X0)[0])


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_all_exit_cleanly_and_the_bag_is_whole(self, proc_info, ros, resources):
        counts = counts_after_a_clean_end(proc_info, ros, resources)
        assert counts["/command"] == counts["/step"] >= 2 and counts["/problem"] >= 1
