"""The three controllers of a trial: ours, nominal MPC, and the best constant margin."""

import io
import shutil
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from itertools import islice
from pathlib import Path

import numpy as np
import yaml
from scipy.linalg import solve_discrete_are

from drnmpc_ros import Problem, load_problem
from drnmpc_ros.arrays import Array
from drnmpc_ros.cli.main import main as drnmpc
from trials.plants import Plant
from trials.trial import Policy, Score, Trial

PROBLEMS = Path(__file__).parent / "problems"
LOG_STEPS = 2000
# The standard deviation of what is added to the log's inputs, as a share of their range.
DITHER = 0.01
# As shares of `Plant.near`, each about a fifth above the last.
MARGINS = np.r_[0, np.geomspace(0.01, 1, 26)]


def nominal_problem(trial: Trial) -> Problem:
    """The same model, cost and constraints, with no disturbance and so no back-off."""
    zero = [0] * len(trial.plant.noise)
    ambiguity = {"samples": [zero], "support": {"lower": zero, "upper": zero}, "radius": 0}
    with tempfile.TemporaryDirectory() as folder:
        file = _copy_problem(trial.plant, Path(folder))
        problem = _load_with(file, yaml.safe_dump({"ambiguity": ambiguity}))
        return problem.changed({"constraints.risk": None})


def calibrated_problem(trial: Trial, nominal: Problem) -> Problem:
    """As the manual says: record a log, run `drnmpc calibrate`, and append what it prints."""
    periods = islice(trial.periods(_lqr(trial, nominal), is_log=True), LOG_STEPS)
    log = [[k * nominal.dt, *period.measured, *period.u] for k, period in enumerate(periods)]
    if len(log) < LOG_STEPS:
        raise RuntimeError(f"{trial}: the LQR lost the plant after {len(log)} steps of the log")
    header = ",".join(["time", *nominal.model.state_names, *nominal.model.input_names])
    with tempfile.TemporaryDirectory() as name:
        folder, printed = Path(name), io.StringIO()
        np.savetxt(folder / "log.csv", log, delimiter=",", header=header, comments="")
        file = _copy_problem(trial.plant, folder)
        command = ["calibrate", file, folder / "log.csv", "--output", folder / "samples.csv"]
        with redirect_stdout(printed), redirect_stderr(io.StringIO()) as error:
            if drnmpc(list(map(str, command))):
                raise RuntimeError(f"{trial}: {error.getvalue()}")
        return _load_with(file, printed.getvalue()[printed.getvalue().index("ambiguity:\n") :])


def best_constant_margin(trial: Trial, nominal: Problem) -> tuple[float, Score] | None:
    """Nominal MPC with the cheapest margin that keeps the level on the very draws of the test.

    It is tried with a hard constraint and with our moderate penalty weight. None if none keeps it.
    """
    soft = nominal.changed({"solver.penalty": nominal.solver.chance_penalty})
    found = filter(None, (_cheapest_margin(trial, problem) for problem in (nominal, soft)))
    return min(found, key=lambda result: result[1].cost, default=None)


def _cheapest_margin(trial: Trial, problem: Problem) -> tuple[float, Score] | None:
    """Mostly the smallest. But each violation shakes an unstable plant, so more can cost less."""
    if (best := _smallest_margin(trial, problem)) is None:
        return None
    margins, misses = trial.plant.near * MARGINS, 0
    for margin in margins[margins > best[0]][2::3]:
        score = trial.score(problem, margin, may_give_up=True)
        if score.keeps_level and score.cost < best[1].cost:
            best, misses = (float(margin), score), 0
        elif (misses := misses + 1) == 2:
            break
    return best


def _smallest_margin(trial: Trial, problem: Problem) -> tuple[float, Score] | None:
    # A scan, since a larger margin can lose a plant that a smaller one keeps.
    too_small = 0.0
    for margin in trial.plant.near * MARGINS:
        if (score := trial.score(problem, margin, may_give_up=True)).keeps_level:
            break
        too_small = margin
    else:
        return None
    for _ in range(2 if margin else 0):
        middle = (too_small + margin) / 2
        if (finer := trial.score(problem, middle, may_give_up=True)).keeps_level:
            margin, score = middle, finer
        else:
            too_small = middle
    return float(margin), score


def _copy_problem(plant: type[Plant], folder: Path) -> Path:
    shutil.copy(PROBLEMS / f"{plant.name}.py", folder)
    return Path(shutil.copy(PROBLEMS / f"{plant.name}.yaml", folder))


def _load_with(file: Path, ambiguity: str) -> Problem:
    file.write_text(file.read_text("utf-8") + ambiguity, "utf-8")
    return load_problem(file)


def _lqr(trial: Trial, nominal: Problem) -> Policy:
    """The hand model's LQR at each set point, with dither. It ignores the state constraint."""
    Q, R, laws = nominal.cost.Q, nominal.cost.R, []
    for state in trial.plant.set_points:
        states, inputs = nominal.changed({"reference.state": state}).reference.window(0, 1)
        *_, A, B = nominal.model.linearise(states[0], inputs[0])
        P = solve_discrete_are(A, B, Q, R)
        laws.append((states[0], inputs[0], np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)))
    limits, random = (
        nominal.document["constraints"]["input"],
        np.random.default_rng(trial.seed + 99),
    )
    lower, upper = np.array(limits["lower"]), np.array(limits["upper"])

    def policy(measured: Array, set_point: int) -> Array:
        state, steady_input, gain = laws[set_point]
        dither = random.normal(0, DITHER * (upper - lower))
        return np.clip(steady_input - gain @ (measured - state) + dither, lower, upper)

    return policy
