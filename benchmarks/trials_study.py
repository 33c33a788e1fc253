"""Chance constraints on outside simulators, against nominal MPC and the best constant margin."""

import argparse
import logging
import os
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

from tqdm import tqdm
from trials.controllers import best_constant_margin, calibrated_problem, nominal_problem
from trials.plants import PLANTS
from trials.results import Result, draw, print_tables
from trials.trial import VARIANTS, Trial

from drnmpc_ros.analysis import drawing


def run(trial: Trial) -> Result:
    logging.disable(logging.WARNING)
    nominal = nominal_problem(trial)
    ours = trial.score(calibrated_problem(trial, nominal))
    margin, constant = best_constant_margin(trial, nominal) or (None, None)
    return Result(trial, trial.score(nominal), ours, constant, margin)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=list(PLANTS))
    parser.add_argument("--variants", nargs="+", choices=VARIANTS, default=list(VARIANTS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--output", type=Path, default=Path("docs/figures/trials.png"))
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes")
    arguments = parser.parse_args()
    plants = [PLANTS[name] for name in arguments.plants]
    trials = [Trial(*choice) for choice in product(plants, arguments.variants, arguments.seeds)]
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = list(tqdm(pool.map(run, trials), total=len(trials), leave=False, disable=None))
    print_tables(results)
    with drawing.style():
        drawing.save(draw(results), arguments.output)


if __name__ == "__main__":
    main()
