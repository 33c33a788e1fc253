"""How a step of the mass-spring grows with the horizon, the samples and the kind of risk."""

import tracemalloc

import numpy as np
from peers.contender import Ours
from race import machine, print_table, race

from drnmpc_ros import load_problem
from drnmpc_ros.arrays import Array

PAPER = load_problem("mass_spring")
CUT_BOX = {"H": [[100, 1]], "h": [0.16], "lower": [-1e-3, -0.1], "upper": [1e-3, 0.1]}


def samples(count: int) -> Array:
    """With the paper's sample mean, so that the plans stay comparable."""
    mean = PAPER.ambiguity.samples.mean(axis=0)
    spread = np.random.default_rng(0).uniform(-1, 1, (count, 2)) * [8e-4, 0.08]
    return spread - spread.mean(axis=0) + mean


VARIANTS = {
    "the paper's case": {},
    "horizon 1,400": {"horizon": 1400, "simulation.duration": 14},
    "50,000 samples": {"ambiguity.samples": samples(50_000)},
    "CVaR at 5%, 1,000 samples": {
        "ambiguity.samples": samples(1000),
        "constraints.risk": {"measure": "cvar", "level": 0.05},
    },
    "2-norm": {"ambiguity.norm": 2},
    "polytope support": {"ambiguity.support": CUT_BOX},
}


def main() -> None:
    print(machine(), end="\n\n")
    contenders, memory = {}, {}
    for name, changes in VARIANTS.items():
        problem = PAPER.changed(changes)
        Ours(problem)  # Imports and compiled code are not part of a controller's memory.
        tracemalloc.start()
        contenders[name] = Ours(problem)
        for _ in range(3):
            contenders[name].step(np.array(PAPER.initial_state))
        memory[name] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    scores = race(PAPER, contenders, loops=30, turn=10)
    base = next(iter(scores))
    print_table(
        ("Variant", "Median ms", "Ratio", "p99 ms", "Peak MB", "Ratio", "Failed"),
        [
            (
                name,
                s.median,
                s.median / scores[base].median,
                s.p99,
                memory[name],
                memory[name] / memory[base],
                s.failures,
            )
            for name, s in scores.items()
        ],
    )


if __name__ == "__main__":
    main()
