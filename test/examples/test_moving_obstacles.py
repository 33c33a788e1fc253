"""A few runs of benchmarks/obstacles.py."""

import math
import runpy
from pathlib import Path
from types import SimpleNamespace

from drnmpc_ros import Controller

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "obstacles.py"


def test_a_robot_passes_ten_moving_obstacles_within_the_level_and_nominal_mpc_does_not():
    study = SimpleNamespace(**runpy.run_path(str(SCRIPT)))
    problem = study.robust_problem()
    controller = Controller(problem, math.inf)
    runs = [study.drive(controller, seed) for seed in range(4)]
    rate = study.rate_near_bound(runs)
    assert rate.outcome(study.LEVEL) == "kept" and rate.steps > 0.1 * len(runs) * study.STEPS
    summary = study.summarise(runs)
    assert summary["Failed steps"].startswith("0 of")
    assert summary["Runs that reached the goal"] == "4"
    nominal = study.drive(Controller(study.nominal_problem(problem), math.inf), 0)
    assert study.rate_near_bound([nominal]).outcome(study.LEVEL) == "broken"
