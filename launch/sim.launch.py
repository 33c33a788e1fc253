"""The controller, a simulated plant and the disturbance logger. The controller starts itself."""

from drnmpc_ros.ros.startup import bringup
from drnmpc_ros.ros.startup.launching import launch_description
from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    return launch_description(
        bringup.simulation,
        {
            "problem": "A problem file, or the name of a shipped one. Default: mass_spring.",
            "seed": "The seed of the disturbances. Default: 0.",
            "duration": "Seconds from the first command to the end. Default: until Ctrl-C.",
            "lockstep": "true: a repeatable run on simulated time, as fast as the nodes go.",
        },
        {
            "network": "true: leave the discovery of other machines to ROS's settings.",
        },
    )
