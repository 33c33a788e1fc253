"""The recorder's subscriptions, each of which passes its messages to the bag undecoded."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

from drnmpc_ros.bags.definitions import describe_type
from drnmpc_ros.bags.writer import BagTopic, BagWriter
from drnmpc_ros.errors import InputError
from drnmpc_ros.messages.topics import Delivery, Topic
from drnmpc_ros.ros.inbox import Inbox
from drnmpc_ros.ros.publishing import message_class, qos

_QUEUE = 5000  # messages of one topic that may wait for a slow disk

_log = logging.getLogger(__name__)


class RecordedTopics:
    """Our own topics are known beforehand. Those of others are taken as they are published."""

    def __init__(self, node: Any, inbox: Inbox, bag: BagWriter) -> None:
        self._node, self._inbox, self._bag = node, inbox, bag
        self._subscribed: dict[str, tuple[Topic, Any]] = {}
        self._followed: dict[str, str] = {}

    def record(self, topic: Topic, stored_as: str = "") -> None:
        """Subscribe now, so that not even a single message is missed."""
        name, kind = self._node.resolve_topic_name(topic.name), message_class(topic.type)
        stored = self._node.resolve_topic_name(stored_as) if stored_as else name
        if name in self._subscribed:
            self._inbox.unsubscribe(self._subscribed[name][1])
        else:
            latched, reliable = topic.delivery is Delivery.LATCHED, topic.delivery != Delivery.ANY
            self._bag.add_topic(BagTopic(stored, *describe_type(kind), latched, reliable))
        handler, profile = partial(self._bag.write, stored), qos(topic.delivery, _QUEUE)
        subscription = self._inbox.subscribe(kind, topic.name, profile, handler, raw=True)
        self._subscribed[name] = topic, subscription

    def follow(self, name: str) -> None:
        """Record this topic once it has a publisher, whatever its type."""
        self._followed[self._node.resolve_topic_name(name)] = name

    def discover(self) -> None:
        """Look for publishers. Reliable ones lose nothing only to a reliable subscription."""
        for resolved, name in list(self._followed.items()):
            publishers = self._node.get_publishers_info_by_topic(resolved)
            if not publishers:
                continue
            delivery = _delivery([publisher.qos_profile for publisher in publishers])
            try:
                if resolved not in self._subscribed:
                    self.record(Topic(name, publishers[0].topic_type, delivery))
                elif self._needs_change(known := self._subscribed[resolved][0], delivery):
                    self.record(replace(known, delivery=delivery))
            except InputError as error:
                _log.warning("not recording %s: %s", resolved, error)
                del self._followed[resolved]

    def _needs_change(self, subscribed: Topic, offered: Delivery) -> bool:
        if offered is Delivery.LATCHED and subscribed.delivery is not offered:
            # A goal may have been latched before the recorder started.
            return not self._bag.counts.get(self._node.resolve_topic_name(subscribed.name))
        return not _matches(subscribed, offered)


def _delivery(offers: list[Any]) -> Delivery:
    """The strongest delivery that all these publishers offer."""
    if any(offer.reliability != ReliabilityPolicy.RELIABLE for offer in offers):
        return Delivery.ANY
    latched = all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
    return Delivery.LATCHED if latched else Delivery.RELIABLE


def _matches(subscribed: Topic, offered: Delivery) -> bool:
    rising = (Delivery.ANY, Delivery.RELIABLE, Delivery.LATCHED)
    return rising.index(subscribed.delivery) <= rising.index(offered)
