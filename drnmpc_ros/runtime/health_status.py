"""A node's account of itself, as it goes to the diagnostics and the log."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum


class Level(IntEnum):
    """The levels of `diagnostic_msgs/DiagnosticStatus`."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class HealthStatus:
    """What went wrong lately, by kind, and the figures of the moment."""

    status: str
    events: Mapping[str, tuple[Level, str]] = field(default_factory=dict)
    values: Mapping[str, object] = field(default_factory=dict)
    standing_level: Level = Level.OK
    """Of the status itself. Unlike an event, it is not logged."""

    @property
    def level(self) -> Level:
        return max([self.standing_level, *(level for level, _ in self.events.values())])

    @property
    def message(self) -> str:
        """The events, worst first, or the status if there were none."""
        ranked = sorted(self.events.values(), key=lambda event: -event[0])
        return "; ".join(message for _, message in ranked) or self.status


class Throttle:
    """Lets each kind of message through at most once in `interval` seconds."""

    def __init__(self, interval: float) -> None:
        self._interval = interval
        self._passed_at: dict[str, float] = {}

    def allows(self, kind: str, now: float) -> bool:
        if now - self._passed_at.get(kind, -math.inf) < self._interval:
            return False
        self._passed_at[kind] = now
        return True
