"""Reads ROS parameter files and `-p` arguments, and keeps every value as it was typed.

rcl's own parser stores a value by its type, so that a later `"0.1"` or `[0.1, 0.1]` does not
replace an earlier `0.0`. `ros2 launch` imports this module, so it needs PyYAML alone.
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from drnmpc_ros.errors import InputError
from drnmpc_ros.files.limits import MAX_PROBLEM_BYTES
from drnmpc_ros.files.text_file import UNDECODED, decode, read_bytes

ALL_NODES = "/**"
_MARKER = "ros__parameters"
_WILDCARDS = {"**": r"(/\w+)*", "*": r"/\w+"}


@dataclass(frozen=True)
class Block:
    """The parameters that stand under one node name, as texts and lists of texts."""

    nodes: str
    """A full name like `/left/controller`, a name for any namespace, or one with wildcards."""
    values: dict[str, Any]
    origin: str

    @property
    def node_name(self) -> str:
        """The name without its namespace. It is empty if that is a wildcard."""
        return "" if self._parts[-1] in _WILDCARDS else self._parts[-1]

    @property
    def priority(self) -> tuple[bool, int, bool]:
        """Within a file, the block that names a node more exactly wins."""
        literal = [part not in _WILDCARDS for part in self._parts]
        return literal[-1], sum(literal), all(literal)

    def matches(self, full_name: str) -> bool:
        """Say whether the block is for the node of this fully qualified name."""
        pattern = "".join(_WILDCARDS.get(part, f"/{re.escape(part)}") for part in self._parts)
        return re.fullmatch(pattern, full_name) is not None

    @property
    def _parts(self) -> list[str]:
        parts = [part for part in self.nodes.split("/") if part] or [""]
        return parts if self.nodes.startswith("/") else ["**", *parts]


def read_file(name: str) -> list[Block]:
    """Return the blocks of a parameter file. Raises InputError."""
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises on "~nobody")
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        raise InputError(f"{path}: there is no such parameter file")
    text = decode(read_bytes(path, MAX_PROBLEM_BYTES), path)
    if stray := UNDECODED.search(text):
        line = text.count("\n", 0, stray.start()) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8; save the file as UTF-8")
    try:
        return [block for root in _compose(text) for block in _blocks(root, "", str(path))]
    except (RecursionError, yaml.YAMLError) as error:
        raise InputError(f"{path} is not YAML for ROS: {' '.join(str(error).split())}") from None


def split_arguments(words: Sequence[str]) -> tuple[list[list[Block]], list[str]]:
    """Return the blocks of each `--params-file` and `-p` in a command line, and the other words."""
    sources, others, is_for_ros = [], [], False
    remaining = iter(words)
    for word in remaining:
        is_for_ros = word == "--ros-args" or (is_for_ros and word != "--")
        if is_for_ros and word == "--params-file":
            sources.append(read_file(next(remaining, word)))
        elif is_for_ros and word in ("-p", "--param"):
            sources.append([_assignment(next(remaining, ""))])
        else:
            others.append(word)
    return sources, others


def _assignment(rule: str) -> Block:
    target, sign, text = rule.partition(":=")
    node, _, name = target.rpartition(":")
    if not (sign and name):
        raise InputError(f"-p {rule}: write it like -p delay:=0.1")
    try:
        (root,) = _compose(text)
        value = _value(root, "")
    except (RecursionError, ValueError, InputError, yaml.YAMLError):
        value = text
    return Block(node or ALL_NODES, {name: value}, f"-p {target}")


def _compose(text: str) -> list[yaml.Node]:
    for event in yaml.parse(text, yaml.BaseLoader):
        if isinstance(event, yaml.AliasEvent):
            raise yaml.YAMLError(f"*{event.anchor} is an alias: write its value out")
    return list(yaml.compose_all(text, yaml.BaseLoader))


def _blocks(node: yaml.Node, nodes: str, file: str) -> Iterator[Block]:
    if isinstance(node, yaml.ScalarNode) and not node.value:
        return
    for key, child in _entries(node, file):
        if key == _MARKER and nodes:
            values: dict[str, Any] = {}
            _collect(child, "", values, file)
            yield Block(nodes, values, file)
        else:
            yield from _blocks(child, f"{nodes}/{key}" if nodes else key, file)


def _collect(node: yaml.Node, prefix: str, values: dict[str, Any], file: str) -> None:
    if isinstance(node, yaml.ScalarNode) and not node.value:
        return
    for key, child in _entries(node, file):
        name = prefix + key
        if isinstance(child, yaml.MappingNode):
            _collect(child, f"{name}.", values, file)
        elif name in values:
            raise InputError(f"{_place(child, file)}: {name} is set twice in one block")
        else:
            values[name] = _value(child, file)


def _entries(node: yaml.Node, file: str) -> list[tuple[str, yaml.Node]]:
    if not isinstance(node, yaml.MappingNode):
        raise InputError(
            f"{_place(node, file)}: not a ROS parameter file, which has its values under "
            f"`{_MARKER}:`, and that under a node's name or `{ALL_NODES}:`"
        )
    return [(str(_value(key, file)), child) for key, child in node.value]


def _value(node: yaml.Node, file: str) -> Any:
    if isinstance(node, yaml.MappingNode):
        raise InputError(f"{_place(node, file)}: a value must be a number, a text or a list")
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, file) for item in node.value]
    return node.value


def _place(node: yaml.Node, file: str) -> str:
    return f"{file}, line {node.start_mark.line + 1}"
