"""Sends a node's reports to `/diagnostics`, and their warnings to the log."""

import logging
import math
import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from drnmpc_ros.messages import topics
from drnmpc_ros.ros.message_writer import set_time
from drnmpc_ros.ros.publishing import advertise
from drnmpc_ros.runtime.health_status import HealthStatus, Level, Throttle

_PERIOD = 0.5  # s of wall time, so that a paused simulation still reports
_LOG_INTERVAL = 5.0  # s

_log = logging.getLogger(__name__)


class Diagnostics:
    """One status, named after the node."""

    def __init__(self, node: Any) -> None:
        self.publisher = advertise(node, topics.DIAGNOSTICS)
        self.throttle = Throttle(_LOG_INTERVAL)
        self._name = node.get_fully_qualified_name()
        self._sent_at = -math.inf

    @property
    def is_due(self) -> bool:
        return time.monotonic() - self._sent_at >= _PERIOD

    def postpone(self) -> None:
        """Give what has just started a whole period before it is judged."""
        self._sent_at = time.monotonic()

    def send(self, report: HealthStatus, ros_time: float) -> None:
        self._sent_at = time.monotonic()
        status = DiagnosticStatus(
            level=bytes([report.level]),
            name=self._name,
            message=report.message,
            hardware_id=self._name,
            values=[KeyValue(key=key, value=_text(value)) for key, value in report.values.items()],
        )
        message = DiagnosticArray(status=[status])
        set_time(message.header.stamp, ros_time)
        self.publisher.publish(message)
        for kind, (level, text) in report.events.items():
            if self.throttle.allows(kind, self._sent_at):
                _log.log(logging.ERROR if level is Level.ERROR else logging.WARNING, "%s", text)


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else "none"
    return str(value)
