"""What a storage file says about its topics, and the form in which it gives their messages."""

from collections.abc import Callable
from dataclasses import dataclass

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

RawMessage = tuple[str, int, bytes]
"""StoredTopic name, time of recording in nanoseconds, and serialised data."""
Warn = Callable[[str], None]


@dataclass
class StoredTopic:
    """One topic of a bag."""

    name: str
    type: str
    encoding: str
    definition: str = ""
    """The type's `.msg` or IDL text, where the bag has it."""
    count: int = 0
