"""Closed loops of several contenders on the same disturbances, taking turns."""

import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from peers.contender import Contender

from drnmpc_ros import Problem
from drnmpc_ros.arrays import Array
from drnmpc_ros.simulation.disturbances import DisturbanceSource


@dataclass
class Score:
    """Times are in milliseconds, and leave out the first step of each loop."""

    times: list[float] = field(default_factory=list)
    costs: list[float] = field(default_factory=list)
    inputs: list[Array] = field(default_factory=list)
    failures: int = 0

    @property
    def median(self) -> float:
        return float(np.median(self.times))

    @property
    def p99(self) -> float:
        return float(np.percentile(self.times, 99))

    @property
    def cost(self) -> float:
        return float(np.mean(self.costs))


def race(
    problem: Problem, contenders: Mapping[str, Contender], loops: int, turn: int = 0
) -> dict[str, Score]:
    """Each contender takes `turn` steps at a time, or a whole loop if that is 0."""
    scores = {name: Score() for name in contenders}
    steps = round(problem.simulation.duration / problem.dt)
    for seed in range(loops):
        source = DisturbanceSource(problem, seed)
        disturbances = [source.draw() for _ in range(steps)]
        names = np.roll(list(contenders), seed)
        running = [_loop(problem, contenders[name], disturbances, scores[name]) for name in names]
        for _ in range(0, steps + 1, turn or steps + 1):
            for loop in running:
                for _ in zip(range(turn or steps + 1), loop, strict=False):
                    pass
    return scores


def _loop(
    problem: Problem, contender: Contender, disturbances: Sequence[Array], score: Score
) -> Iterable[None]:
    contender.reset()
    x, cost = np.array(problem.initial_state), 0.0
    for k, w in enumerate(disturbances):
        u, seconds, solved = contender.step(x)
        score.failures += not solved
        score.inputs.append(u)
        if k:
            score.times.append(1e3 * seconds)
        error, effort = x - problem.reference.state, u - problem.reference.input
        cost += error @ problem.cost.Q @ error + effort @ problem.cost.R @ effort
        x = problem.model.step(x, u) + w
        yield
    score.costs.append(cost)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, with three digits to a number."""
    cells = [
        [f"{c:.3g}" if isinstance(c, float) else str(c) for c in row] for row in (header, *rows)
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        print("|", " | ".join(map(str.ljust, row, widths)), "|")
    print(flush=True)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(": ")[1] for line in lines if line.startswith("model name")]
    processor = f"{len(names)} x {names[0]}" if names else platform.machine()
    return f"{processor}, Python {platform.python_version()}"
