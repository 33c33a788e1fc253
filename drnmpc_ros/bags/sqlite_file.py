"""A rosbag2 `.db3` file, read without changing it, and as far as it goes."""

import shutil
import sqlite3
from collections.abc import Container, Iterator
from contextlib import closing
from pathlib import Path

from drnmpc_ros.bags.stored_topic import RawMessage, StoredTopic, Warn

MAGIC = b"SQLite format 3\0"


class SqliteFile:
    """One `.db3` file of a bag. `name` is what messages call it; `scratch` is a free path."""

    def __init__(self, path: Path, name: str, warn: Warn, scratch: Path) -> None:
        self._name, self._warn = name, warn
        self._topics: dict[int, StoredTopic] = {}
        self._address = f"{path.absolute().as_uri()}?immutable=1"
        # A killed recorder leaves its last messages in a journal, and reading that rewrites it.
        journals = [end for end in ("-wal", "-journal") if Path(f"{path}{end}").is_file()]
        if journals:
            for end in ("", *journals):
                shutil.copyfile(f"{path}{end}", f"{scratch}{end}")
            self._address = scratch.as_uri()

    def topics(self) -> list[StoredTopic]:
        """Every topic, with its count of readable messages."""
        tables = {row[0] for row in self._rows("SELECT name FROM sqlite_master WHERE type='table'")}
        if not {"topics", "messages"} <= tables:
            self._warn(f"{self._name} is a database, but not a readable bag.")
            return []
        definitions = {}
        if "message_definitions" in tables:
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(self._rows(query))
        for key, name, kind, encoding in self._rows(
            "SELECT id, name, type, serialization_format FROM topics"
        ):
            definition = str(definitions.get(kind) or "")
            self._topics[key] = StoredTopic(str(name), str(kind), str(encoding), definition)
        for (key,) in self._rows("SELECT topic_id FROM messages ORDER BY id"):
            if key in self._topics:
                self._topics[key].count += 1
        return list(self._topics.values())

    def messages(self, wanted: Container[str]) -> Iterator[RawMessage]:
        """The messages on `wanted` topics, in the order in which they were written."""
        names = {key: topic.name for key, topic in self._topics.items() if topic.name in wanted}
        if not names:
            return
        marks = ",".join("?" * len(names))
        query = f"SELECT topic_id, timestamp, data FROM messages WHERE topic_id IN ({marks})"
        for key, time, data in self._rows(f"{query} ORDER BY id", tuple(names)):
            if isinstance(time, int) and isinstance(data, bytes):
                yield names[key], time, data

    def _rows(self, query: str, values: tuple[int, ...] = ()) -> Iterator[tuple]:
        try:
            with closing(sqlite3.connect(self._address, uri=True)) as database:
                database.execute("PRAGMA trusted_schema=OFF")
                # Without this, SQLite refuses all of a file that is shorter than it says.
                database.execute("PRAGMA writable_schema=ON")
                yield from database.execute(query, values)
        except (sqlite3.Error, UnicodeDecodeError):
            self._warn(f"{self._name} is cut short or damaged; what came before is used.")
