"""What was read from a bag, before it is put on one time axis."""

from dataclasses import dataclass, field

from drnmpc_ros.bags.bag import Bag
from drnmpc_ros.bags.revisions import Revisions
from drnmpc_ros.bags.sources import Source
from drnmpc_ros.bags.statement import Statement
from drnmpc_ros.bags.tracks import Track
from drnmpc_ros.problem.problem import Problem

ABSURD = 1e30  # beyond any physical quantity, and its square is still finite


@dataclass
class Parts:
    """What was found in a bag. Tracks go by their role, `diagnostics` or our topic."""

    bag: Bag
    statements: list[Statement]
    revisions: Revisions | None = None
    delay: float = 0.0
    tracks: dict[str, Track] = field(default_factory=dict)
    sources: dict[str, Source] = field(default_factory=dict)
    missing: list[str] = field(default_factory=list)
    problem: Problem | None = None
    """The user's, if one was given."""
