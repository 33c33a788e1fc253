"""Serialised messages to objects, by the definition in the bag or else the standard one."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import zstandard
from rosbags.interfaces import Nodetype
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.store import Typestore

from drnmpc_ros.bags.stored_topic import ZSTD_MAGIC, StoredTopic
from drnmpc_ros.errors import InputError
from drnmpc_ros.files.limits import MAX_RECORD_BYTES

Decoder = Callable[[bytes], Any]
"""Gives the message, or None for one that is damaged."""

_IDL_PART = re.compile(r"={80}\nIDL: .*\n")
_TYPE_NAME = re.compile(r"[a-zA-Z]\w*/(msg|srv|action)/[A-Za-z]\w*", re.ASCII)
_FIELD_NAME = re.compile(r"[a-zA-Z]\w*", re.ASCII)
_MAX_DEFINITION = 200_000


def decoder_for(topic: StoredTopic) -> Decoder:
    """Return the decoder of a topic. Raises `InputError` if its type cannot be known."""
    if topic.encoding != "cdr":
        raise InputError(f"{topic.name} is encoded as {topic.encoding!r}; only CDR can be read")
    store = _store_for(topic.type, topic.definition)
    if store is None:
        raise InputError(
            f"{topic.name} has the type {topic.type!r}, which is not a standard one, and the bag "
            "has no usable definition of it"
        )
    deserialise, kind = store.deserialize_cdr, topic.type

    def decode(data: bytes) -> Any:
        try:
            if data.startswith(ZSTD_MAGIC):  # rosbag2's compression mode `message`
                if zstandard.frame_content_size(data) > MAX_RECORD_BYTES:
                    return None
                data = zstandard.decompress(data, MAX_RECORD_BYTES)
            return deserialise(data, kind)
        except Exception:  # Damaged bytes raise whatever they happen to run into.
            return None

    return decode


@cache
def standard_types() -> Typestore:
    """The message types that come with ROS 2."""
    return get_typestore(Stores.ROS2_JAZZY)


def _store_for(kind: str, definition: str) -> Typestore | None:
    if 0 < len(definition) <= _MAX_DEFINITION and _TYPE_NAME.fullmatch(kind):
        try:
            store = get_typestore(Stores.EMPTY)
            store.register(_plain_fields(_parse(kind, definition)))
            store.get_msgdef(kind)
            return store
        except Exception:  # The parser has no one error for text that it cannot use.
            pass
    return standard_types() if kind in standard_types().types else None


def _parse(kind: str, definition: str) -> dict[str, Any]:
    if not _IDL_PART.match(definition):
        return dict(get_types_from_msg(definition, kind))
    parts = _IDL_PART.split(definition)[1:]
    return {name: fields for part in parts for name, fields in get_types_from_idl(part).items()}


def _plain_fields(types: dict[str, Any]) -> dict[str, Any]:
    """Keep names and sizes only: rosbags writes what it is given into Python source."""
    for name, (_, fields) in types.items():
        if not _TYPE_NAME.fullmatch(name):
            raise ValueError(name)
        for field, shape in fields:
            if not _FIELD_NAME.fullmatch(field) or not _is_plain(shape):
                raise ValueError(field)
    return {name: ([], fields) for name, (_, fields) in types.items()}


def _is_plain(shape: Any) -> bool:
    if isinstance(shape, tuple):
        return all(map(_is_plain, shape))
    if isinstance(shape, str):
        return bool(_TYPE_NAME.fullmatch(shape) or _FIELD_NAME.fullmatch(shape))
    return isinstance(shape, Nodetype | int)
