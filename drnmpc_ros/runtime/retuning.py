"""Prepares new samples and live parameters away from the control loop."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from drnmpc_ros.learning.sample_set import SampleSet
from drnmpc_ros.problem.problem import Problem

if TYPE_CHECKING:
    from drnmpc_ros.control.controller import Controller


@dataclass(frozen=True)
class Retuned:
    """A problem that is ready to be adopted between two steps."""

    revision: int
    tuning: Any
    has_new_reference: bool


class Retuner:
    """Composes the problem file, the learned samples and the overrides, in rising priority.

    `override` and `learn` may be slow, and are for other threads. If they raise, nothing changes.
    """

    def __init__(
        self,
        controller: "Controller",
        stated: Problem,
        overrides: Mapping[str, Any],
        announce: Callable[[int, Problem], None],
    ) -> None:
        self._controller, self._stated, self._announce = controller, stated, announce
        self._overrides, self._learned = dict(overrides), dict[str, Any]()
        self._revision = 0
        self._ready: Retuned | None = None
        self._preparing, self._handing_over = threading.Lock(), threading.Lock()

    def override(self, changes: Mapping[str, Any]) -> None:
        """Set keys of the problem file. None goes back to the file's value."""
        with self._preparing:
            merged = {**self._overrides, **changes}
            overrides = {key: value for key, value in merged.items() if value is not None}
            moves = any(key.startswith("reference.") for key in changes)
            self._prepare(self._learned, overrides, moves)

    def learn(self, found: SampleSet) -> None:
        """Use these samples in place of the file's."""
        with self._preparing:
            self._prepare(found.changes(), self._overrides, False)

    def take(self) -> Retuned | None:
        """Return the newest prepared problem, once. Never waits for a preparation."""
        with self._handing_over:
            ready, self._ready = self._ready, None
        return ready

    def _prepare(self, learned: dict[str, Any], overrides: dict[str, Any], moves: bool) -> None:
        problem = self._stated.changed({**learned, **overrides})
        tuning = self._controller.prepare(problem)
        self._learned, self._overrides = learned, overrides
        self._revision += 1
        self._announce(self._revision, problem)
        with self._handing_over:
            moves = moves or (self._ready is not None and self._ready.has_new_reference)
            self._ready = Retuned(self._revision, tuning, moves)
