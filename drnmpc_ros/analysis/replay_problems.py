"""The problems of a replay: the user's, with what changed during the recorded run laid over it."""

import json
import zlib
from typing import Any

from drnmpc_ros.bags.recording import Recording
from drnmpc_ros.errors import InputError
from drnmpc_ros.problem.loading import problem_from_document
from drnmpc_ros.problem.problem import Problem

# Keys that only make sense together: who states one, states them all.
_TOGETHER = (
    {"ambiguity.samples", "ambiguity.support", "ambiguity.margin"},
    {"reference.state", "reference.input"},
)
_BEARS_ON_RADIUS = ("ambiguity.", "constraints.")
_NEVER_FOLLOWED = ("version", "model.name", "model.file", "model.module", "simulation.")


class ReplayedProblems:
    """A key that the user's problem states differently from the bag's first is left as stated."""

    def __init__(self, recording: Recording, problem: Problem | None) -> None:
        self._documents = recording.documents
        if problem is None and not recording.statement.has_dynamics:
            raise InputError(
                f"{recording.origin}: its model is the code {recording.statement.model.name!r}, "
                "which is never run from a bag; give the problem file with --problem"
            )
        self.base = problem or problem_from_document(self._document(0), recording.origin)
        own = _flat(self.base.document)
        self._first = _flat(self._document(0)) if self._documents else own
        self.differences = sorted(_differing(own, self._first))
        self._stated = set(self.differences)
        for group in _TOGETHER:
            self._stated |= group if group & self._stated else set()
        is_auto = self.base.ambiguity.radius is None
        if is_auto and any(key.startswith(_BEARS_ON_RADIUS) for key in self.differences):
            self._stated.add("ambiguity.radius")

    def at(self, index: int) -> Problem:
        """The problem for the recording's statement number `index`."""
        then = _flat(self._document(index)) if self._documents else self._first
        keys = _differing(then, self._first) - self._stated
        if "reference.state" in keys:
            keys.add("reference.input")
        return (
            self.base.changed({key: then.get(key) for key in sorted(keys)}) if keys else self.base
        )

    def _document(self, index: int) -> dict[str, Any]:
        return dict(json.loads(zlib.decompress(self._documents[index])))


def _flat(mapping: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat = {}
    for key, value in mapping.items():
        if isinstance(value, dict) and prefix + key != "ambiguity.support":
            flat.update(_flat(value, f"{prefix}{key}."))
        else:
            flat[prefix + key] = value
    return flat


def _differing(one: dict[str, Any], other: dict[str, Any]) -> set[str]:
    keys = {key for key in one | other if one.get(key) != other.get(key)}
    return {key for key in keys if not key.startswith(_NEVER_FOLLOWED)}
