"""YAML as people type it: `1e-3` and `inf` are numbers, and a key may not come twice."""

import re
from collections.abc import Hashable
from pathlib import Path
from typing import Any, ClassVar

import yaml

from drnmpc_ros.errors import InputError, ProblemError
from drnmpc_ros.files import limits
from drnmpc_ros.files.numbers import NUMBER, as_number
from drnmpc_ros.files.text_file import UNDECODED, decode, quoted, read_bytes

_TAG = "tag:yaml.org,2002:"
_UNKNOWN = "\ufffd"
_INTEGER = re.compile(r"[-+]?\d+(_\d+)*$", re.ASCII)
_SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_SafeLoader):
    """Safe YAML without the surprises of version 1.1: no octal, base-60 or date values."""

    yaml_implicit_resolvers: ClassVar = {
        first: [(tag, rule) for tag, rule in rules if tag.endswith(("bool", "null", "merge"))]
        for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def integer(self, node: yaml.ScalarNode) -> int | float:
        # Longer ones would overflow wherever they become reals.
        return int(node.value) if len(node.value) < 19 else self.real(node)

    def real(self, node: yaml.ScalarNode) -> float:
        if (value := as_number(node.value)) is None:
            raise _refusal(node, f"{quoted(node.value)} is not a number")
        return value

    def text(self, node: yaml.ScalarNode) -> str:
        value = str(self.construct_scalar(node))
        if _UNKNOWN in value:
            raise _refusal(
                node, f"{quoted(value)} is in a code page that cannot be told; save it as UTF-8"
            )
        return value

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        # Only here are a mapping's own keys still apart from those that `<<` brings in.
        if not getattr(node, "checked", False):
            node.checked = True  # type: ignore[attr-defined]
            lines: dict[Hashable, int] = {}
            for key, _ in node.value:
                if not isinstance(key, yaml.ScalarNode):
                    raise _refusal(key, "a key must be a plain word")
                if key.value in lines:
                    first = lines[key.value]
                    raise _refusal(key, f"duplicate key {quoted(key.value)}, first on line {first}")
                lines[key.value] = key.start_mark.line + 1
        super().flatten_mapping(node)


_Loader.add_implicit_resolver(_TAG + "int", _INTEGER, list("-+0123456789"))
_Loader.add_implicit_resolver(_TAG + "float", NUMBER, list("-+0123456789.iInN"))
_Loader.add_constructor(_TAG + "int", _Loader.integer)
_Loader.add_constructor(_TAG + "float", _Loader.real)
_Loader.add_constructor(_TAG + "str", _Loader.text)


def read_yaml(path: str | Path) -> object:
    """Read the one document of a YAML file; None if it is empty. Raises `ProblemError`."""
    path = Path(path)
    try:
        text = decode(read_bytes(path, limits.MAX_PROBLEM_BYTES), path)
    except InputError as error:
        raise ProblemError(str(error)) from None
    text = _without_tabs(UNDECODED.sub(_UNKNOWN, text), path)
    try:
        _check_size(text)
        documents = [each for each in yaml.load_all(text, _Loader) if each is not None]
    except yaml.MarkedYAMLError as error:
        raise ProblemError(_describe(error, text, path)) from None
    except (yaml.YAMLError, ValueError, KeyError, TypeError, AttributeError) as error:
        # Beside control characters, these come from a tag that its value does not fit.
        raise ProblemError(f"{path}: is not valid YAML: {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise ProblemError(f"{path}: holds {len(documents)} documents; remove the `---` between")
    return documents[0] if documents else None


def _without_tabs(text: str, path: Path) -> str:
    """YAML forbids tabs. They are clear all the same, unless other lines indent by spaces."""
    if "\t" not in text:
        return text
    by_tab = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
    if by_tab and re.search(r"^ [ \t]*[^\s#]", text, re.MULTILINE):
        line = text.count("\n", 0, by_tab.start()) + 1
        raise ProblemError(
            f"{path}, line {line}: is indented with a tab, among spaces; use spaces throughout"
        )
    return text.replace("\t", "  ")


def _check_size(text: str) -> None:
    """Refuse deep nesting and aliases that multiply, before anything is built from them."""
    values = aliases = 0
    opened: list[tuple[str | None, int]] = []
    sizes: dict[str | None, int] = {}
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.AliasEvent):
            if any(anchor == event.anchor for anchor, _ in opened):
                raise _refusal(event, f"the alias *{event.anchor} contains itself")
            aliases += 1
            values += sizes.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, values))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = opened.pop()
            sizes[anchor] = values - before
        else:
            values += 1
        if len(opened) > limits.MAX_YAML_DEPTH:
            raise _refusal(event, f"nesting is deeper than the limit of {limits.MAX_YAML_DEPTH}")
        if aliases > limits.MAX_YAML_ALIASES:
            raise _refusal(event, f"more aliases than the limit of {limits.MAX_YAML_ALIASES:,}")
        if values > limits.MAX_YAML_VALUES:
            raise _refusal(
                event,
                f"more values than the limit of {limits.MAX_YAML_VALUES:,}, with aliases written "
                "out; put samples in a file of their own",
            )


def _refusal(place: Any, cause: str) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=cause, problem_mark=place.start_mark)


def _describe(error: yaml.MarkedYAMLError, text: str, path: Path) -> str:
    if error.problem_mark is None:
        return f"{path}: is not valid YAML: {error.problem}"
    line = error.problem_mark.line
    message = f"{path}, line {line + 1}: {error.problem}"
    if error.context and error.context_mark:
        message += f" ({error.context} from line {error.context_mark.line + 1})"
    source = "".join(text.split("\n")[line : line + 1]).strip()
    return f"{message}: {quoted(source)}" if source and error.context else message
