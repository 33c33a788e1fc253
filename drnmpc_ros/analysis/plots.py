"""Figures of one plan, and of simulated closed loops."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from drnmpc_ros.analysis import drawing
from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.simulation.closed_loop import Runs
from drnmpc_ros.solver.plan import Plan

_MOST_RUNS = 50


def save_plan(plan: Plan, path: Path) -> None:
    """The nominal trajectory against the bounds and their back-offs."""
    backoffs = (np.vstack([np.nan * plan.backoff[:1], plan.backoff]), plan.input_backoff)
    _save(plan.problem, [(plan.z, plan.v)], backoffs, "plan", path)


def save_runs(runs: Runs, path: Path) -> None:
    loops = [(run.states, run.inputs) for run in runs.runs[:_MOST_RUNS]]
    _save(runs.problem, loops, None, "closed loop", path)


def _save(
    problem: Problem,
    trajectories: Sequence[tuple[Array, Array]],
    backoffs: tuple[Array, Array] | None,
    label: str,
    path: Path,
) -> None:
    model, steps = problem.model, len(trajectories[0][1])
    titles, curves = [], []
    # States first, then inputs. A constraint on several of them gets a panel of its own.
    for kind, (names, constraints) in enumerate(
        (
            (model.state_names, problem.constraints.state),
            (model.input_names, problem.constraints.input),
        )
    ):
        mixed = np.flatnonzero(np.count_nonzero(constraints.F, axis=1) > 1)
        titles += [*names, *(constraints.names[r] for r in mixed)]
        curves += [
            (kind, constraints, weights) for weights in (*np.eye(len(names)), *constraints.F[mixed])
        ]
    wanted = problem.reference.window(0, steps + 1)
    with drawing.style():
        panels = drawing.Panels(titles, (0, steps * problem.dt))
        for axes, (kind, constraints, weights) in zip(panels.axes, curves, strict=True):
            times = problem.dt * np.arange(steps + 1 - kind)
            look: Any = {"drawstyle": "steps-post" if kind else "default", "label": label}
            axes.plot(
                times,
                wanted[kind][: len(times)] @ weights,
                ":",
                color=drawing.GREY,
                label="reference",
            )
            for trajectory in trajectories:
                alpha = max(len(trajectories) ** -0.4, 0.2)
                axes.plot(
                    times, trajectory[kind] @ weights, color=drawing.BLUE, alpha=alpha, **look
                )
            for r, (normal, bound) in enumerate(zip(constraints.F, constraints.f, strict=True)):
                factor = normal @ weights / (weights @ weights)
                if np.isfinite(bound) and np.allclose(normal, factor * weights, rtol=1e-9, atol=0):
                    axes.axhline(bound / factor, color=drawing.RED, label="bound")
                    if backoffs is not None:
                        inner = (bound - backoffs[kind][:, r]) / factor
                        shade: Any = {"color": drawing.AMBER, "alpha": 0.35, "linewidth": 0}
                        axes.fill_between(times, inner, bound / factor, label="back-off", **shade)
        drawing.save(panels.finished(), path)
