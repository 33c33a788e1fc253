"""What the ROS graph says of other nodes: who subscribes, who publishes, and what does not fit."""

import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

from drnmpc_ros.messages.topics import Topic

CONTROLLER, PLANT, LOGGER = "controller", "plant_sim", "disturbance_logger"
RECORDER, MONITOR = "recorder", "monitor"
_PATIENCE = 30.0  # s
_NOTICE_AFTER = 10.0  # s

_log = logging.getLogger(__name__)


class ExpectedSubscribers:
    """The nodes of `wait_for`, which must miss no first message, and the publishers they read."""

    def __init__(self, node: Any, names: Sequence[str], reads: Mapping[str, Sequence[Any]]) -> None:
        self._node = node
        self._absent = [(name, publisher) for name in names for publisher in reads.get(name, ())]
        self._began, self._has_noticed = time.monotonic(), False

    def are_matched(self) -> bool:
        """Say whether all have subscribed, or have been waited for long enough."""
        self._absent = [entry for entry in self._absent if not self._listens(*entry)]
        names = ", ".join(sorted({name for name, _ in self._absent}))
        waited = time.monotonic() - self._began
        if names and waited > _PATIENCE:
            _log.warning("going on without %s, which did not appear in %g s", names, _PATIENCE)
            self._absent = []
        elif names and waited > _NOTICE_AFTER and not self._has_noticed:
            _log.info("waiting for %s, as wait_for says", names)
            self._has_noticed = True
        return not self._absent

    is_seated = are_matched  # its name in release 0.1.0

    def _listens(self, name: str, publisher: Any) -> bool:
        readers = self._node.get_subscriptions_info_by_topic(publisher.topic_name)
        wanted = (name, self._node.get_namespace())
        if wanted not in [(reader.node_name, reader.node_namespace) for reader in readers]:
            return False
        # A subscription shows in the graph a moment before the publisher sends to it.
        return publisher.get_subscription_count() >= sum(
            reader.qos_profile.durability == publisher.qos_profile.durability
            or reader.node_name == name
            for reader in readers
        )


def has_plant(node: Any, command: Topic) -> bool:
    """Say whether anything but our own observers subscribes to the command, with its type."""
    readers = node.get_subscriptions_info_by_topic(node.resolve_topic_name(command.name))
    return any(
        reader.node_name not in (LOGGER, RECORDER) and reader.topic_type == command.type
        for reader in readers
    )


def explain_missing_publisher(node: Any, topic: Topic) -> str:
    """Return a clause on why no message can come, or nothing if one could."""
    writers = node.get_publishers_info_by_topic(node.resolve_topic_name(topic.name))
    types = sorted({writer.topic_type for writer in writers})
    if topic.type in types:
        return ""
    return f", which carries {types[0]}, not {topic.type}" if types else ", which has no publisher"


def has_other_type(node: Any, topic: Topic) -> bool:
    """Say whether any node, this one included, uses the topic's name for another type."""
    name = node.resolve_topic_name(topic.name)
    ends = node.get_publishers_info_by_topic(name) + node.get_subscriptions_info_by_topic(name)
    return any(end.topic_type != topic.type for end in ends)


def mismatches(node: Any, topic: Topic, profile: Any, is_published: bool) -> list[str]:
    """Return a sentence for each other end of a topic that its type or QoS cuts off from ours.

    `profile` is the QoS of our end, which is a publisher if `is_published`.
    """
    # Imported here, as the launch files and `drnmpc simulate` use this module without rclpy.
    from rclpy.duration import Infinite
    from rclpy.qos import QoSCompatibility, qos_check_compatible

    if is_published:
        # The graph gives "no limit" as infinite, which the check takes for a limit.
        profile.deadline = profile.liveliness_lease_duration = Infinite

    name, found = node.resolve_topic_name(topic.name), []
    ends = (
        node.get_subscriptions_info_by_topic if is_published else node.get_publishers_info_by_topic
    )
    for end in ends(name):
        who = f"{end.node_name} {'subscribes to' if is_published else 'publishes'} {name}"
        pair = (profile, end.qos_profile) if is_published else (end.qos_profile, profile)
        verdict, reason = qos_check_compatible(*pair)
        if end.topic_type != topic.type:
            found.append(f"{who} as {end.topic_type}, but the controller has {topic.type}")
        elif verdict == QoSCompatibility.ERROR:
            cause = reason.replace("ERROR: ", "").strip("; ")
            found.append(f"{who} with a QoS that does not match: {cause}")
    return sorted(set(found))
