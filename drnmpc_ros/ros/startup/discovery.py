"""How the nodes of a simulation find each other: quickly, and on this machine alone."""

import os
from collections.abc import MutableMapping
from importlib import metadata

from drnmpc_ros.problem.shipped import config_directory

_KILTED_RCLPY = 9


def confine_to_this_machine(environment: MutableMapping[str, str]) -> None:
    """Overrule the environment, as sourcing ROS 2 opens discovery to the subnet by itself."""
    environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    environment.pop("ROS_STATIC_PEERS", None)
    environment.pop("ROS_DISCOVERY_SERVER", None)
    if environment.get("ROS_DISTRO") == "humble":
        environment["ROS_LOCALHOST_ONLY"] = "1"


def quick_discovery() -> dict[str, str]:
    """Variables that make Fast DDS find its peers sooner, unless the user has a profile."""
    old, new = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
    if os.environ.get(old) or os.environ.get(new):
        return {}
    try:
        # Kilted renamed the variable, and warns of the old name.
        name = new if int(metadata.version("rclpy").split(".")[0]) >= _KILTED_RCLPY else old
    except metadata.PackageNotFoundError:
        return {}
    return {name: str(config_directory() / "fastdds_quick_start.xml")}
