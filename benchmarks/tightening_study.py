"""Five ways to tighten x2 <= 0.5 under gusts, each from 40 samples, over many training sets."""

import argparse
import logging
import math
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import NormalDist
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from race import print_table
from tqdm import tqdm

from drnmpc_ros import Controller, load_problem
from drnmpc_ros.ambiguity.worst_case import empirical_cvar
from drnmpc_ros.analysis import drawing
from drnmpc_ros.arrays import Array
from drnmpc_ros.simulation.closed_loop import Runs, close_loop
from drnmpc_ros.simulation.disturbances import DisturbanceSource

SAMPLES, LEVEL, SUPPORT = 40, 0.05, 0.3
# The constraint is active for about 4 s. Only the cost and the final error need longer loops.
LONG_LOOPS, SHORT_STEPS = 3, 50
PROBLEM = load_problem("mass_spring_gusts")


def constant(backoff: float) -> dict[str, Any]:
    """The same back-off at every step: the cheapest use that a rival can make of its number.

    It is stated as a constraint on the mean, which has no adaptive margin and is all but hard.
    """
    return {
        "constraints.risk": None,
        "constraints.tightening_horizon": 1,
        "ambiguity.samples": [[0, backoff]],
        "ambiguity.radius": 0,
    }


METHODS: dict[str, Callable[[Array], dict[str, Any]]] = {
    "nominal": lambda w: constant(0.0),
    "Gaussian": lambda w: constant(NormalDist.from_samples(w[:, 1]).inv_cdf(1 - LEVEL)),
    "sample average": lambda w: constant(float(empirical_cvar(w.T, LEVEL)[1])),
    "ours": lambda w: {"ambiguity.samples": w},
    "worst case": lambda w: constant(SUPPORT),
}
# These ignore the samples, so it is enough to run them with every tenth set.
WITHOUT_SAMPLES = ("nominal", "worst case")


def violation_rate(runs: Runs) -> float:
    """Over the steps where the constraint is active or violated, whatever their status."""
    violations = sum(run.crossed.sum() for run in runs.runs)
    return violations / sum((run.binding | run.crossed).sum() for run in runs.runs)


def try_training_set(seed: int, loops: int) -> Array:
    """For each method: first back-off, violation rate, cost, final position error, failures."""
    logging.disable(logging.WARNING)  # Every set would say that 40 samples are few.
    training, *tests = np.random.SeedSequence(seed).spawn(1 + loops)
    source = DisturbanceSource(PROBLEM, training)
    samples, results = np.array([source.draw() for _ in range(SAMPLES)]), []
    lengths = [PROBLEM.horizon if k < LONG_LOOPS else SHORT_STEPS for k in range(loops)]
    for name, changes in METHODS.items():
        if name in WITHOUT_SAMPLES and seed % 10:
            results.append([math.nan] * 5)
            continue
        controller = Controller(PROBLEM.changed(changes(samples)), time_budget=math.inf)
        backoff = controller.step(PROBLEM.initial_state).plan.backoff[0, 0]
        sources = [DisturbanceSource(PROBLEM, test) for test in tests]
        runs = Runs(PROBLEM, list(map(close_loop, [controller] * loops, sources, lengths)))
        cost = np.mean([run.cost for run in runs.runs[:LONG_LOOPS]])
        error = max(abs(run.final_error[0]) for run in runs.runs[:LONG_LOOPS])
        results.append([backoff, violation_rate(runs), cost, error, runs.failed_steps])
    return np.array(results)


def draw(rates: Array, costs: Array) -> Figure:
    figure = Figure(figsize=(10, 3.1), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    jitter = np.random.default_rng(0).uniform(-0.28, 0.28, len(rates))
    for row, name in enumerate(METHODS):
        look = {"s": 5, "alpha": 0.45, "color": drawing.BLUE if name == "ours" else drawing.GREY}
        left.scatter(100 * rates[:, row], row + jitter, **look)
        right.scatter(costs[:, row] / costs[:, 0].mean(), row + jitter, **look)
    kept = (rates <= LEVEL).mean(axis=0)
    labels = [
        f"{name}\nwithin 5%: {share:.0%} of sets" for name, share in zip(METHODS, kept, strict=True)
    ]
    left.set_yticks(range(len(METHODS)), labels)
    left.invert_yaxis()
    left.axvline(100 * LEVEL, color=drawing.RED)
    left.set(xlabel="violations, of the steps near the bound (%)")
    left.set_title(f"Each dot is a controller built from another {SAMPLES} samples")
    right.set(xlabel="closed-loop cost, relative to nominal")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=400, help="training sets")
    parser.add_argument(
        "--loops", type=int, default=25, help="closed loops for each set and method"
    )
    parser.add_argument("--output", type=Path, default=Path("docs/figures/tightening_study.png"))
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    arguments = parser.parse_args()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        work = pool.map(try_training_set, range(arguments.sets), [arguments.loops] * arguments.sets)
        results = list(tqdm(work, total=arguments.sets, leave=False, disable=None))
    backoffs, rates, costs, errors, failures = np.ma.masked_invalid(results).transpose(2, 0, 1)
    header = ("Tightening", "First back-off", "Sets within 5%", "Violation rate", "Cost")
    print_table(
        (*header, "Largest final error", "Failed steps"),
        zip(
            METHODS,
            np.ma.median(backoffs, axis=0),
            [f"{share:.1%}" for share in (rates <= LEVEL).mean(axis=0)],
            [f"{rate:.1%}" for rate in rates.mean(axis=0)],
            [f"{cost:,.0f}" for cost in costs.mean(axis=0)],
            errors.max(axis=0),
            failures.sum(axis=0).astype(int),
            strict=True,
        ),
    )
    with drawing.style():
        drawing.save(draw(rates, costs), arguments.output)


if __name__ == "__main__":
    main()
