"""What the ROS graph says of other nodes: who listens, and who publishes."""

import logging
import time
from collections.abc import Mapping, Sequence
from typing import Any

from drnmpc_ros.messages.topics import Topic

CONTROLLER, PLANT, LOGGER = "controller", "plant_sim", "disturbance_logger"
RECORDER, MONITOR = "recorder", "monitor"
_PATIENCE = 30.0  # s

_log = logging.getLogger(__name__)


class Audience:
    """The nodes of `wait_for`, which must miss no first message, and the publishers they read."""

    def __init__(self, node: Any, names: Sequence[str], reads: Mapping[str, Sequence[Any]]) -> None:
        self._node = node
        self._absent = [(name, publisher) for name in names for publisher in reads.get(name, ())]
        self._deadline = time.monotonic() + _PATIENCE

    def is_seated(self) -> bool:
        """Say whether all are listening, or have been waited for long enough."""
        self._absent = [entry for entry in self._absent if not self._listens(*entry)]
        if self._absent and time.monotonic() > self._deadline:
            names = ", ".join(sorted({name for name, _ in self._absent}))
            _log.warning("going on without %s, which did not appear in %g s", names, _PATIENCE)
            self._absent = []
        return not self._absent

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
    """Say whether anything but our own observers takes the command."""
    readers = node.get_subscriptions_info_by_topic(node.resolve_topic_name(command.name))
    return any(
        reader.node_name not in (LOGGER, RECORDER) and reader.topic_type == command.type
        for reader in readers
    )


def explain_silence(node: Any, topic: Topic) -> str:
    """Return a clause on why no message can come, or nothing if one could."""
    writers = node.get_publishers_info_by_topic(node.resolve_topic_name(topic.name))
    types = sorted({writer.topic_type for writer in writers})
    if topic.type in types:
        return ""
    return f", which carries {types[0]}, not {topic.type}" if types else ", which has no publisher"
