"""The controller and the disturbance logger, for a real plant. Nothing moves until activated."""

from drnmpc_ros.ros.startup import bringup
from drnmpc_ros.ros.startup.launching import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description(
        bringup.testbed,
        {
            "problem": "The problem file, unless the parameter file names it.",
            "autostart": "true: configure and activate without being asked.",
            "use_sim_time": "true: follow /clock, as under Gazebo.",
        },
    )
