"""The state, command and reference topics, as their parameters describe them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

from rclpy.exceptions import InvalidTopicNameException
from rclpy.validate_topic_name import validate_topic_name

from drnmpc_ros.errors import InputError
from drnmpc_ros.messages.field_path import FieldPath, ShortMessageError
from drnmpc_ros.messages.fields import UNMAPPED, VectorReader, field_paths
from drnmpc_ros.messages.topics import REFERENCE, Topic
from drnmpc_ros.problem.loading import load_problem
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.ros.message_writer import MessageWriter
from drnmpc_ros.ros.publishing import message_class
from drnmpc_ros.ros.settings import Settings


@dataclass(frozen=True)
class Channel:
    """A topic, and where the model's values lie in its messages."""

    role: str
    topic: Topic
    paths: list[str]

    @classmethod
    def read(cls, settings: Settings, default: Topic, names: Sequence[str]) -> "Channel":
        """Check the parameters of one topic against its type, before any message flows."""
        role = default.name
        with naming(f"{role}.topic"):
            name = checked_topic(settings[f"{role}.topic"])
        with naming(f"{role}.type"):
            empty = message_class(settings[f"{role}.type"])()
        package, *_, type_name = settings[f"{role}.type"].split("/")
        topic = replace(default, name=name, type=f"{package}/msg/{type_name}")
        with naming(f"{role}.fields"):
            paths = field_paths(topic.type, names, settings[f"{role}.fields"])
            for path in paths:
                if path != UNMAPPED or default is not REFERENCE:
                    with suppress(ShortMessageError):
                        FieldPath(path).read(empty)
        return cls(role, topic, paths)

    def reader(self, dt: float) -> VectorReader:
        return VectorReader(self.paths, dt)

    def writer(self, frame_id: str = "", pad: bool = False, period: float = 0.0) -> MessageWriter:
        with naming(f"{self.role}.fields"):
            return MessageWriter(message_class(self.topic.type), self.paths, frame_id, pad, period)

    def resolved(self, node: Any) -> dict[str, Any]:
        """The parameters of this channel, after defaults, namespace and remapping."""
        return {
            f"{self.role}.topic": node.resolve_topic_name(self.topic.name),
            f"{self.role}.type": self.topic.type,
            f"{self.role}.fields": self.paths,
        }


def stated_problem(settings: Settings) -> Problem:
    """Load the file that the `problem` parameter names. This runs its model's code."""
    if not settings["problem"]:
        raise InputError("parameter problem is not set: give a problem file, or mass_spring")
    return load_problem(settings["problem"])


def checked_topic(name: str) -> str:
    try:
        validate_topic_name(name)
    except InvalidTopicNameException as error:
        raise InputError(f"{name!r}: {str(error).splitlines()[0].rstrip(':')}") from None
    return name


@contextmanager
def naming(parameter: str) -> Iterator[None]:
    """Say which parameter an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"parameter {parameter}: {error}") from None
