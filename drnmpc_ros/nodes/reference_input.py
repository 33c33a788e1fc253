"""Brings the set points of the reference topic to the control loop."""

import threading
from collections import deque
from contextlib import ExitStack
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy

from drnmpc_ros.errors import InputError
from drnmpc_ros.messages.fields import SetPointReader, frame_of
from drnmpc_ros.messages.topics import Delivery
from drnmpc_ros.ros.inbox import Inbox
from drnmpc_ros.ros.publishing import message_class, qos
from drnmpc_ros.ros.topic_mapping import Channel
from drnmpc_ros.runtime.health import Health
from drnmpc_ros.runtime.health_status import Level
from drnmpc_ros.runtime.loop import ControlLoop

_QUEUE = 32
_LATCHED_PATIENCE = 1.0  # s; a latched publisher need not have published yet


class ReferenceInput:
    """Takes references from publishers of any QoS, and refuses those that are bad."""

    def __init__(
        self, channel: Channel, loop: ControlLoop, health: Health, ignore_frame: bool
    ) -> None:
        self._topic, self._reader = channel.topic, SetPointReader(channel.paths)
        self._loop, self._health, self._ignore_frame = loop, health, ignore_frame
        self._waiting: deque[Any] = deque(maxlen=_QUEUE)
        self._has_received = threading.Event()
        self._last_sent = 0
        self.state_frame: str | None = None
        """The frame of the last good state, or None before the first."""

    def subscribe(self, inbox: Inbox, resources: ExitStack) -> None:
        """Subscribe once for each kind of publisher, as no one QoS gets everything.

        Only a latched subscription gets an earlier goal. Only a reliable one gets a goal that is
        sent once, right after discovery. Only a best-effort one matches every publisher.
        """

        def on_message(message: Any, _: float) -> None:
            if not inbox.sent or inbox.sent != self._last_sent:  # Otherwise it is a copy.
                self._waiting.append(message)
            self._last_sent = inbox.sent
            self._has_received.set()

        kind, name = message_class(self._topic.type), self._topic.name
        for delivery in (Delivery.LATCHED, Delivery.RELIABLE, Delivery.ANY):
            profile = qos(delivery, _QUEUE)
            subscription = inbox.subscribe(kind, name, profile, on_message, is_quiet=True)
            resources.callback(inbox.unsubscribe, subscription)

    def await_latched(self, node: Any) -> None:
        """Give a latched goal time to arrive, so that no command heads for another one first."""
        publishers = node.get_publishers_info_by_topic(node.resolve_topic_name(self._topic.name))
        if any(p.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL for p in publishers):
            self._has_received.wait(_LATCHED_PATIENCE)

    def follow(self) -> None:
        """Put the references that wait in force. One with a frame waits for the first state."""
        while self._waiting:
            frame = "" if self._ignore_frame else frame_of(self._waiting[0])
            if frame and self.state_frame is None:
                return
            try:
                self._set(self._waiting.popleft(), frame)
            except InputError as error:
                self._health.event("reference", Level.WARN, f"refused a reference: {error}")

    def discard(self) -> None:
        """Forget the references that wait, as a later one has replaced them."""
        self._waiting.clear()

    def _set(self, message: Any, frame: str) -> None:
        if frame and self.state_frame and frame != self.state_frame:
            raise InputError(
                f"its frame is {frame}, and the state's is {self.state_frame}. Transform it, or "
                "set reference.ignore_frame if the two are the same"
            )
        state = self._reader.read(message, self._loop.reference)
        if not (np.abs(state) <= self._loop.settings.state_limit).all():
            raise InputError(f"{state.tolist()} is not finite, or beyond state_limit")
        self._loop.set_reference(state)
