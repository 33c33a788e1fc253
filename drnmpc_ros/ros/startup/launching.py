"""What the two launch files share. Only they import it, as it needs `launch_ros`."""

import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_prefix
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from drnmpc_ros.errors import InputError
from drnmpc_ros.ros.parameter_values import flag
from drnmpc_ros.ros.startup.bringup import NodeSpec

_PACKAGE = "drnmpc_ros"
_COMMON = {
    "namespace": "The namespace of the nodes and their topics.",
    "params_file": "A ROS parameter file for all the nodes.",
    "record": "A new folder to record a bag in.",
}


def launch_description(
    bring_up: Callable[..., list[NodeSpec]],
    parameters: Mapping[str, str],
    switches: Mapping[str, str] | None = None,
) -> LaunchDescription:
    """Declare one argument for each of `parameters`. Left empty, the parameter files decide.

    `switches` are further arguments of `bring_up`, which are false by default.
    """

    def nodes(context: Any) -> list[Node]:
        given = {name: LaunchConfiguration(name).perform(context) for name in parameters}
        common = {name: LaunchConfiguration(name).perform(context) for name in _COMMON}
        # It nests in the namespace of an including launch file.
        outer = context.launch_configurations.get("ros_namespace", "")
        common["namespace"] = f"{outer.rstrip('/')}/{common['namespace'].lstrip('/')}"
        common.update({name: _is_on(name, context) for name in switches or {}})
        specs = bring_up({name: value for name, value in given.items() if value}, **common)
        return [_node(spec) for spec in specs]

    arguments = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in {**parameters, **(switches or {}), **_COMMON}.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])


def _is_on(name: str, context: Any) -> bool:
    value = LaunchConfiguration(name).perform(context)
    try:
        return flag(value or False)
    except ValueError as error:
        raise InputError(f"{name}:={value}: {error}") from None


def _node(spec: NodeSpec) -> Node:
    # Typed, or launch would read a text such as a path as YAML.
    overrides = {
        name: ParameterValue(value, value_type=type(value))
        for name, value in spec.overrides.items()
    }
    return Node(
        **_program(spec.name),
        name=spec.name,
        namespace=spec.namespace,
        parameters=[*spec.files, overrides],
        remappings=list(spec.remappings),
        additional_env=spec.environment,
        output="screen",
        on_exit=Shutdown(reason=f"{spec.name} has ended") if spec.is_essential else None,
    )


def _program(name: str) -> dict[str, Any]:
    try:
        is_built = Path(get_package_prefix(_PACKAGE), "lib", _PACKAGE, name).is_file()
    except (PackageNotFoundError, OSError):
        is_built = False
    if is_built:
        return {"package": _PACKAGE, "executable": name}
    # Installed by pip, not by colcon.
    module = f"{_PACKAGE}.nodes.{name}"
    return {"executable": sys.executable, "arguments": ["-m", module], "exec_name": name}
