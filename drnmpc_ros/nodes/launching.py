"""What the two launch files share. Only they import it, as it needs `launch_ros`."""

from collections.abc import Callable, Mapping
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_description import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from drnmpc_ros.nodes.bringup import NodeSpec

_COMMON = {
    "namespace": "The namespace of the nodes and their topics.",
    "params_file": "A ROS parameter file for all the nodes.",
    "record": "A new folder to record a bag in.",
}


def launch_description(
    bring_up: Callable[..., list[NodeSpec]], parameters: Mapping[str, str]
) -> LaunchDescription:
    """Declare one argument for each of `parameters`. Left empty, the parameter files decide."""

    def nodes(context: Any) -> list[Node]:
        given = {name: LaunchConfiguration(name).perform(context) for name in parameters}
        common = {name: LaunchConfiguration(name).perform(context) for name in _COMMON}
        specs = bring_up({name: value for name, value in given.items() if value}, **common)
        return [_node(spec) for spec in specs]

    arguments = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in {**parameters, **_COMMON}.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])


def _node(spec: NodeSpec) -> Node:
    # Typed, or launch would read a text such as a path as YAML.
    overrides = {
        name: ParameterValue(value, value_type=type(value))
        for name, value in spec.overrides.items()
    }
    return Node(
        package="drnmpc_ros",
        executable=spec.name,
        name=spec.name,
        # Relative, so that it nests in the namespace of an including launch file.
        namespace=spec.namespace.lstrip("/"),
        parameters=[*spec.files, overrides],
        output="screen",
        on_exit=Shutdown(reason=f"{spec.name} has ended") if spec.is_essential else None,
    )
