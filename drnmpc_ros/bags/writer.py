"""Writes a rosbag2 folder: one MCAP file and its `metadata.yaml`."""

import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from mcap.writer import Writer

from drnmpc_ros.errors import InputError

# The last version that Humble can read too: from 9 on, QoS profiles are no longer a string.
_METADATA_VERSION = 8

_FOREVER = {"sec": 9223372036, "nsec": 854775807}


@dataclass(frozen=True)
class BagTopic:
    """A topic as rosbag2 describes it."""

    name: str
    type: str
    definition: str
    type_hash: str
    latched: bool = False
    reliable: bool = True

    @property
    def offered_qos(self) -> str:
        """What `ros2 bag play` will offer, with the policies numbered as in rmw."""
        profile = {
            "history": 1,
            "depth": 1 if self.latched else 10,
            "reliability": 1 if self.reliable else 2,
            "durability": 1 if self.latched else 2,
            "deadline": dict(_FOREVER),
            "lifespan": dict(_FOREVER),
            "liveliness": 1,
            "liveliness_lease_duration": dict(_FOREVER),
            "avoid_ros_namespace_conventions": False,
        }
        return yaml.safe_dump([profile], sort_keys=False).strip()


def check_new(path: str | Path) -> None:
    """Raise `InputError` if recording to `path` would overwrite anything."""
    if os.path.lexists(Path(path).expanduser()):
        raise InputError(f"{path}: exists already, and a bag is never overwritten; name a new one")


class BagWriter:
    """A new bag. What was written before the last `flush` survives a kill.

    Writing raises `OSError` when the disk fails; `abandon` then keeps what is on it.
    """

    def __init__(self, path: str | Path, custom_data: dict[str, str]) -> None:
        check_new(path)
        self.path = Path(path).expanduser()
        self.counts: dict[str, int] = {}
        self._file = self.path / f"{self.path.name}_0.mcap"
        self._custom_data = custom_data
        self._topics: dict[str, tuple[BagTopic, int]] = {}
        self._schemas: dict[str, int] = {}
        self._first: int | None = None
        self._last = 0
        try:
            self.path.mkdir(parents=True)
            self._stream = self._file.open("xb")
            self._mcap = Writer(self._stream)
            self._mcap.start(profile="ros2")
            self.flush()
        except OSError as error:
            raise InputError(f"{path}: cannot record there: {error.strerror}") from None

    def add_topic(self, topic: BagTopic) -> None:
        """Declare a topic, before its first message."""
        if topic.type not in self._schemas:
            definition = topic.definition.encode()
            self._schemas[topic.type] = self._mcap.register_schema(
                topic.type, "ros2msg", definition
            )
        details = {"offered_qos_profiles": topic.offered_qos, "topic_type_hash": topic.type_hash}
        channel = self._mcap.register_channel(topic.name, "cdr", self._schemas[topic.type], details)
        self._topics[topic.name] = topic, channel
        self.counts[topic.name] = 0

    def write(self, name: str, data: bytes, arrival: float) -> None:
        """Add one serialised message, which arrived at this many seconds since 1970."""
        received = round(arrival * 1e6) * 1000
        self._mcap.add_message(self._topics[name][1], received, data, received)
        self.counts[name] += 1
        self._first = received if self._first is None else min(self._first, received)
        self._last = max(self._last, received)

    def flush(self) -> None:
        """Hand everything written so far to the operating system."""
        self._mcap.flush()

    def close(self) -> None:
        """Write the index and the metadata."""
        metadata = self._metadata()
        self._mcap.add_metadata("rosbag2", {"serialized_metadata": _dump(metadata)})
        self._mcap.finish()
        self._stream.flush()
        os.fsync(self._stream.fileno())
        self._stream.close()
        (self.path / "metadata.yaml").write_text(_dump({"rosbag2_bagfile_information": metadata}))

    def abandon(self) -> None:
        """Let go of the file after a failed write. It stays readable up to the failure."""
        with suppress(OSError):
            self._stream.close()

    def _metadata(self) -> dict[str, Any]:
        def extent() -> dict[str, Any]:  # anew each time, or YAML would write an alias
            return {
                "starting_time": {"nanoseconds_since_epoch": self._first or 0},
                "duration": {"nanoseconds": self._last - (self._first or 0)},
                "message_count": sum(self.counts.values()),
            }

        topics = [
            {
                "topic_metadata": {
                    "name": name,
                    "type": topic.type,
                    "serialization_format": "cdr",
                    "offered_qos_profiles": topic.offered_qos,
                    "type_description_hash": topic.type_hash,
                },
                "message_count": self.counts[name],
            }
            for name, (topic, _) in self._topics.items()
        ]
        return {
            "version": _METADATA_VERSION,
            "storage_identifier": "mcap",
            **extent(),
            "topics_with_message_count": topics,
            # These are for whole files or messages; the chunks' compression is MCAP's own affair.
            "compression_format": "",
            "compression_mode": "",
            "relative_file_paths": [self._file.name],
            "files": [{"path": self._file.name, **extent()}],
            "custom_data": self._custom_data,
            "ros_distro": os.environ.get("ROS_DISTRO", ""),
        }


def _dump(metadata: dict[str, Any]) -> str:
    return yaml.safe_dump(metadata, sort_keys=False)
