"""What the launch_testing tests share."""

import tempfile
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

# Not "launch": our own folder of that name imports as an empty package.
pytest.importorskip("launch_ros", reason="launch_ros comes with an installed ROS 2, not with pip")
pytest.importorskip("launch_testing", reason="launch_testing comes with an installed ROS 2")

from launch.actions import IncludeLaunchDescription, SetEnvironmentVariable
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_testing.actions import ReadyToTest
from launch_testing.asserts import assertExitCodes
from ros_harness import Ros
from rosbags.rosbag2 import Reader

from launch import LaunchDescription

LAUNCH_FILES = Path(__file__).resolve().parents[2] / "launch"


def recorded_launch(name, parameters, **arguments):
    """Return the description, and the `ros` and `resources` that the test methods may ask for."""
    resources = ExitStack()
    folder = Path(resources.enter_context(tempfile.TemporaryDirectory()))
    ros = resources.enter_context(closing(Ros(folder)))
    source = PythonLaunchDescriptionSource(str(LAUNCH_FILES / name))
    (folder / "params.yaml").write_text(parameters)
    arguments["params_file"] = str(folder / "params.yaml")
    arguments["record"] = str(folder / "bag")
    actions = [
        SetEnvironmentVariable("ROS_DOMAIN_ID", str(ros.domain)),
        IncludeLaunchDescription(source, launch_arguments=arguments.items()),
        ReadyToTest(),
    ]
    return LaunchDescription(actions), {"ros": ros, "resources": resources}


def counts_after_a_clean_end(proc_info, ros, resources):
    """Check the exit codes, and return how many messages the bag has on each topic."""
    with resources:
        assertExitCodes(proc_info)
        with Reader(ros.folder / "bag") as bag:
            return {name: topic.msgcount for name, topic in bag.topics.items()}
