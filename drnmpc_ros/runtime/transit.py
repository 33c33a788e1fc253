"""How long a message was held up on its way, although the sender has a clock of its own."""

import math
from collections import deque

_BUCKET = 0.5  # s
_BUCKETS = 4
_NOTICEABLE = 0.02  # s; above the offsets between machines whose clocks are synchronised


class Transit:
    """Compares each transit time with the shortest of late, which is the offset of the clocks.

    After this process is paused, or a link is congested, old messages arrive as if they were new.
    """

    def __init__(self) -> None:
        self._shortest: deque[float] = deque(maxlen=_BUCKETS)
        self._opened_at = -math.inf
        self._sent, self._transit = -math.inf, math.nan

    def holdup(self, sent: float, received: float) -> float:
        """Return the seconds that this message took beyond the usual."""
        transit = received - sent
        if sent < self._sent:
            # No delay makes the times of sending run backwards: the sender's clock was set back.
            step = transit - self._transit
            self._shortest = deque((each + step for each in self._shortest), _BUCKETS)
        self._sent, self._transit = sent, transit
        if abs(received - self._opened_at) > _BUCKET:
            self._opened_at = received
            self._shortest.append(transit)
        self._shortest[-1] = min(self._shortest[-1], transit)
        excess = transit - min(self._shortest)
        return excess if excess > _NOTICEABLE else 0.0
