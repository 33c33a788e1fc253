"""How the nodes of a simulation find each other: quickly, and on this machine alone."""

import os
from collections.abc import Mapping, MutableMapping
from importlib import metadata

from drnmpc_ros.problem.shipped import config_directory

_KILTED_RCLPY = 9
_OTHER_MACHINES = ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER")


def confine_to_this_machine(environment: MutableMapping[str, str]) -> None:
    """Overrule the environment, as sourcing ROS 2 opens discovery to the subnet by itself."""
    for name, value in confinement(environment).items():
        if value:
            environment[name] = value
        else:
            environment.pop(name, None)


def confinement(environment: Mapping[str, str]) -> dict[str, str]:
    """Return the variables to put on top of `environment`. ROS takes an empty one as not set."""
    variables = {name: "" for name in _OTHER_MACHINES if name in environment}
    if environment.get("ROS_DISTRO") == "humble":
        variables["ROS_LOCALHOST_ONLY"] = "1"
    return {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **variables}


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
