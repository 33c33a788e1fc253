"""Declares a node's parameters, and checks every change before it is made."""

from collections.abc import Callable, Sequence
from dataclasses import fields
from typing import Any, TypeVar

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult

from drnmpc_ros.errors import InputError
from drnmpc_ros.ros.parameters import Change, Setting, read

Group = TypeVar("Group")


class Settings:
    """The values of a node's parameters, as their readers return them.

    `on_change` gets the new values, and refuses them all by raising InputError. Without it, the
    parameters are read-only.
    """

    def __init__(
        self,
        node: Any,
        settings: Sequence[Setting],
        on_change: Callable[[dict[Setting, Any]], None] | None = None,
    ) -> None:
        self._settings = {setting.name: setting for setting in settings}
        self._on_change = on_change
        self.values: dict[str, Any] = {}
        for setting in settings:
            # Typed dynamically, or rclpy would refuse 1 where 1.0 was declared.
            descriptor = ParameterDescriptor(
                description=setting.description,
                dynamic_typing=True,
                read_only=on_change is None or setting.change is Change.START,
            )
            given = node.declare_parameter(setting.name, setting.default, descriptor).value
            self.values[setting.name] = setting.parse("" if given is None else given)
        # A parameter file serves all the nodes, so only names that none of them has are mistakes.
        for name, parameter in node._parameter_overrides.items():
            if not node.has_parameter(name):
                try:
                    read(name, parameter.value)
                except InputError as error:
                    node.get_logger().warning(f"ignored: {error}")
        node.add_on_set_parameters_callback(self._on_set)

    def __getitem__(self, name: str) -> Any:
        return self.values[name]

    def group(self, kind: type[Group]) -> Group:
        """Fill a dataclass whose fields are named after parameters."""
        return kind(**{field.name: self[field.name] for field in fields(kind)})  # type: ignore[arg-type]

    def _on_set(self, parameters: list[Any]) -> SetParametersResult:
        try:
            changes = {}
            for parameter in parameters:
                if parameter.name == "use_sim_time":
                    raise InputError("use_sim_time can only be set when the node starts")
                if setting := self._settings.get(parameter.name):
                    if parameter.value is None:
                        raise InputError(f"{setting.name} cannot be deleted")
                    changes[setting] = setting.parse(parameter.value)
            if changes and self._on_change is not None:
                self._on_change(changes)
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.values.update({setting.name: value for setting, value in changes.items()})
        return SetParametersResult(successful=True)
