"""Our robust step beside the nominal steps of acados, fatrop, IPOPT and do-mpc.

Exits with 1 if the solvers disagree when given the same problem.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from time import perf_counter

import numpy as np
from peers.acados_peer import VERSION, Acados
from peers.casadi_peer import Casadi
from peers.contender import Contender, Ours, nominal
from peers.do_mpc_peer import DoMpc
from race import Score, machine, print_table, race

from drnmpc_ros import Problem, load_problem

PLANTS = ("mass_spring", "cart_pole", "quadrotor")
OURS, OURS_ONCE, SQP, RTI = "ours", "ours, real-time", "acados SQP", "acados RTI"
# Of the range of the inputs: how far solvers of one problem may differ anywhere in a loop.
AGREEMENT = 1e-3
TARGETS = [
    ("mass_spring", OURS, SQP, "median", 0.25),
    ("mass_spring", OURS, SQP, "p99", 0.25),
    ("mass_spring", OURS, "fatrop", "median", 0.15),
    ("mass_spring", OURS_ONCE, RTI, "median", 0.33),
    ("mass_spring", OURS_ONCE, OURS, "cost", 1.01),
    ("cart_pole", OURS, SQP, "median", 0.5),
    ("quadrotor", OURS, SQP, "median", 1.0),
]


def fastest_acados(problem: Problem, method: str, folder: Path) -> tuple[Acados, float]:
    """The best of three degrees of condensing in a trial, and the seconds to build one."""
    began, N = perf_counter(), problem.horizon
    built = {
        str(stages): Acados(problem, method, stages, folder) for stages in (N, N // 3, N // 10)
    }
    seconds, trial = (perf_counter() - began) / len(built), race(problem, built, loops=5, turn=10)
    return built[min(trial, key=lambda name: trial[name].median)], seconds


def line_up(problem: Problem, folder: Path) -> tuple[dict[str, Contender], dict[str, float]]:
    """The contenders, and the seconds that each took to build with nothing cached."""
    builders: dict[str, Callable[[], Contender]] = {
        OURS: lambda: Ours(problem),
        "fatrop": lambda: Casadi(problem, "fatrop"),
        "IPOPT": lambda: Casadi(problem, "ipopt"),
        "do-mpc": lambda: DoMpc(problem),
    }
    contenders: dict[str, Contender] = {}
    seconds = {}
    for name, build in builders.items():
        began = perf_counter()
        contenders[name], seconds[name] = build(), perf_counter() - began
        if name == OURS:
            contenders[OURS_ONCE] = Ours(problem.changed({"solver.real_time": True}))
            seconds[OURS_ONCE] = seconds[OURS]
            for peer, method in ((SQP, "SQP"), (RTI, "SQP_RTI")):
                contenders[peer], seconds[peer] = fastest_acados(problem, method, folder)
    return contenders, seconds


def disagreements(problem: Problem, contenders: dict[str, Contender]) -> dict[str, float]:
    """How far each converged solver's inputs are from IPOPT's, over one nominal closed loop."""
    converged = {name: each for name, each in contenders.items() if name not in (OURS_ONCE, RTI)}
    scores = race(problem, converged | {OURS: Ours(nominal(problem))}, loops=1)
    inputs = np.array(scores["IPOPT"].inputs)
    return {name: np.abs(s.inputs - inputs).max() / np.ptp(inputs) for name, s in scores.items()}


def cold_step(problem: Problem, contender: Contender) -> float:
    """Milliseconds for a solve that starts from no plan."""
    times = []
    for _ in range(5):
        contender.reset()
        times.append(contender.step(np.array(problem.initial_state)).seconds)
    return 1e3 * float(np.median(times))


def compare(plant: str, loops: int, turn: int, folder: Path) -> tuple[dict[str, Score], bool]:
    problem = load_problem(plant)
    contenders, build_times = line_up(problem, folder)
    errors, scores = disagreements(problem, contenders), race(problem, contenders, loops, turn)
    stages = " and ".join(str(contenders[name].stages) for name in (SQP, RTI))
    print(f"{plant}, N = {problem.horizon}; acados condensed to {stages} stages\n")
    header = ("Solver", "Median ms", "p99 ms", "Max ms", "Cold ms", "Build s", "Cost", "Failed")
    rows = [
        (
            *(name, score.median, score.p99, max(score.times)),
            *(cold_step(problem, contenders[name]), build_times[name], f"{score.cost:.1f}"),
            *(score.failures, f"{errors[name]:.0e}" if name in errors else "-"),
        )
        for name, score in scores.items()
    ]
    print_table((*header, "From IPOPT"), rows)
    return scores, all(error <= AGREEMENT for error in errors.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plants", nargs="+", choices=PLANTS, default=PLANTS)
    parser.add_argument("--loops", type=int, default=20, help="closed loops for each solver")
    parser.add_argument("--turn", type=int, default=10, help="steps before the next solver's turn")
    arguments = parser.parse_args()
    peers = f"acados {VERSION}, CasADi {version('casadi')}, do-mpc {version('do-mpc')}"
    print(f"{machine()}, {peers}\n", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        os.environ["DRNMPC_CACHE_DIR"] = folder
        os.chdir(folder)  # CasADi compiles in the working directory.
        results = {
            plant: compare(plant, arguments.loops, arguments.turn, Path(folder))
            for plant in arguments.plants
        }
    rows = []
    for plant, first, second, figure, most in TARGETS:
        if plant in results:
            scores = results[plant][0]
            ratio = getattr(scores[first], figure) / getattr(scores[second], figure)
            verdict = "met" if ratio <= most else "MISSED"
            rows.append((plant, f"{first} / {second}", figure, f"{ratio:.3f}", most, verdict))
    print_table(("Plant", "Ratio", "Of", "Measured", "Target", ""), rows)
    disagreeing = [plant for plant, (_, agreed) in results.items() if not agreed]
    if disagreeing:
        print(f"The solvers disagree on {', '.join(disagreeing)}", file=sys.stderr)
    return 1 if disagreeing else 0


if __name__ == "__main__":
    sys.exit(main())
