"""sim.launch.py under launch_testing."""

import unittest

import pytest
from launch_support import counts_after_a_clean_end, recorded_launch

# isort: split
import launch_testing
from ros_harness import PATIENCE, wait_until
from std_msgs.msg import Float64MultiArray

from drnmpc_ros.messages import records


@pytest.mark.launch_test
def generate_test_description():
    stated = "controller: {ros__parameters: {constraints.input.upper: [50]}}"
    return recorded_launch(
        "sim.launch.py", stated, problem="mass_spring", seed="1", namespace="lab"
    )


class TestRunning(unittest.TestCase):
    def test_the_controller_gets_active_and_brings_the_mass_home_on_new_samples(self, ros):
        steps = ros.listen(Float64MultiArray, "/lab/step")
        wait_until(lambda: ros.state("/lab/controller") == "active")
        assert list(ros.get("constraints.input.upper", node="/lab/controller").values()) == [[50]]

        def is_home():
            step = records.decode_step(steps[-1].data)
            return abs(step.measured[0]) < 0.1 and step.sample_count > 20

        wait_until(lambda: steps and is_home(), "the origin", PATIENCE)


@launch_testing.post_shutdown_test()
class TestEnded(unittest.TestCase):
    def test_all_exit_cleanly_and_the_bag_is_whole(self, proc_info, ros, resources):
        counts = counts_after_a_clean_end(proc_info, ros, resources)
        assert counts["/lab/command"] == counts["/lab/step"] > 20
        assert counts["/lab/problem"] > 1 and counts["/lab/samples"] > 1
