"""A message class to the definition and hash that let any reader decode its topic."""

import importlib
import re
from typing import Any

from rosbags.typesys import Stores, get_types_from_msg, get_typestore

_FROM_IDL = {"double": "float64", "float": "float32", "boolean": "bool", "octet": "byte"}
_FIELD = re.compile(
    r"(?P<sequence>sequence<)?(?P<base>[\w/]+)(<(?P<letters>\d+)>)?(, ?(?P<most>\d+))?>?"
    r"(?P<array>\[\d+\])?"
)


def describe_type(message_class: Any) -> tuple[str, str, str]:
    """Return the type's name, its `.msg` text with that of all types in it, and its hash.

    The text is made from the class, as an installation need not hold the `.msg` files.
    """
    package = message_class.__module__.partition(".")[0]
    texts: dict[str, str] = {}
    _collect(f"{package}/{message_class.__name__}", texts)
    (_, own), *nested = texts.items()
    definition = own + "".join(f"{'=' * 80}\nMSG: {name}\n{text}" for name, text in nested)
    name = f"{package}/msg/{message_class.__name__}"
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, name))
    return name, definition, store.hash_rihs01(name)


def _collect(name: str, texts: dict[str, str]) -> None:
    package, _, short = name.partition("/")
    message_class = getattr(importlib.import_module(f"{package}.msg"), short)
    texts[name] = ""
    for field, idl in message_class.get_fields_and_field_types().items():
        parts = _FIELD.fullmatch(idl)
        assert parts, f"rosidl describes no field as {idl}"
        kind = _FROM_IDL.get(parts["base"], parts["base"])
        if "/" in kind and kind not in texts:
            _collect(kind, texts)
        if parts["letters"]:
            kind += f"<={parts['letters']}"
        if parts["sequence"]:
            kind += f"[<={parts['most']}]" if parts["most"] else "[]"
        texts[name] += f"{kind}{parts['array'] or ''} {field}\n"
