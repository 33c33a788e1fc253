"""`drnmpc simulate`: a seeded Monte Carlo of the closed loop, without ROS."""

import argparse
from typing import TYPE_CHECKING, Any

import numpy as np

from drnmpc_ros.analysis.wording import counted, percent
from drnmpc_ros.cli import common

if TYPE_CHECKING:
    from drnmpc_ros.simulation.closed_loop import Runs

FAILED_STEPS = 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    common.add_problem_arguments(parser)
    add = parser.add_argument
    add("--runs", type=int, default=30, help="how many closed loops (default: 30)")
    add("--seed", type=int, default=0, help="equal seeds give equal results (default: 0)")
    add(
        "--duration",
        type=float,
        metavar="SECONDS",
        help="the length of each loop (default: simulation.duration)",
    )


def run(arguments: argparse.Namespace) -> int:
    problem = common.given_problem(arguments)
    from drnmpc_ros.simulation.closed_loop import (
        simulate,  # A bad file is refused before Numba loads.
    )

    runs = simulate(
        problem, arguments.runs, arguments.seed, arguments.duration, common.progress_bar
    )
    if arguments.plot:
        from drnmpc_ros.analysis.plots import save_runs

        save_runs(runs, arguments.plot)
    data = {"seed": arguments.seed, **as_data(runs)}
    if arguments.json:
        common.print_json(data)
    else:
        print_summary(runs, data)
    return FAILED_STEPS if runs.failed_steps else 0


def as_data(runs: "Runs") -> dict[str, Any]:
    rows = runs.problem.constraints.state
    times = np.concatenate([run.solve_times for run in runs.runs])
    final_errors = np.array([run.final_error for run in runs.runs])
    crossings = np.sum([run.crossed.sum(axis=0) for run in runs.runs], axis=0)
    with np.errstate(all="ignore"):
        final_rms = np.sqrt(np.mean(final_errors**2, axis=0))
    return {
        "runs": len(runs.runs),
        "steps": len(runs.runs[0].inputs),
        "mean_cost": np.mean([run.cost for run in runs.runs]),
        "final_error_rms": final_rms,
        "final_error_max": np.abs(final_errors).max(axis=0),
        "statuses": runs.status_counts,
        "failed_steps": runs.failed_steps,
        "first_failure": next((run.first_failure for run in runs.runs if run.first_failure), ""),
        "rows": [
            {
                "name": rows.names[r],
                "level": rows.levels[r] if rows.levels[r] < 1 else None,
                "binding_steps": runs.binding_steps[r],
                "crossing_rate": runs.crossing_rates[r],
                "crossings": crossings[r],
            }
            for r in range(len(rows))
        ],
        "step_seconds": {"median": np.median(times), "p99": np.percentile(times, 99)},
    }


def print_summary(runs: "Runs", data: dict[str, Any]) -> None:
    problem, times = runs.problem, data["step_seconds"]
    loops = counted(data["runs"], "closed loop")
    print(f"{problem.origin}: {loops} of {counted(data['steps'], 'step')}, seed {data['seed']}")
    facts = [
        ("steps", ", ".join(f"{count:,} {status}" for status, count in data["statuses"].items())),
        ("mean cost", f"{data['mean_cost']:.6g}"),
        ("final error, RMS", common.named(problem.model.state_names, data["final_error_rms"])),
        ("step time", f"median {1e3 * times['median']:.3g} ms, p99 {1e3 * times['p99']:.3g} ms"),
    ]
    for row in data["rows"]:
        text = f"never binds; crossed at {counted(row['crossings'], 'step')}"
        if row["binding_steps"]:
            promise = f"level {percent(row['level'])}" if row["level"] else "only its mean is bound"
            steps = counted(row["binding_steps"], "step")
            text = (
                f"crossed after {percent(row['crossing_rate'])} of the {steps} it binds ({promise})"
            )
        facts.append((row["name"], text))
    if data["first_failure"]:
        facts.append(("first failure", data["first_failure"]))
    common.print_facts(facts)
