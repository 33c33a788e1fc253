"""How often a table's clock skew is found, and how often one is reported that is not there."""

import argparse
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
from race import print_table
from scipy.linalg import solve_discrete_are
from tqdm import tqdm

from drnmpc_ros import load_problem
from drnmpc_ros.analysis.log_checks.command_times import place_commands
from drnmpc_ros.arrays import Array
from drnmpc_ros.files.logs import Log
from drnmpc_ros.learning.series import answered_times
from drnmpc_ros.problem.cost import lqr_at
from drnmpc_ros.problem.models.plants import cart_pole, mass_spring, pendulum, quadrotor
from drnmpc_ros.problem.problem import Problem


@dataclass(frozen=True)
class Rig:
    name: str
    rest: tuple[list[float], list[float]]
    """A state and an input that are close to an equilibrium."""
    amplitude: float
    measured: list[int]
    parameters: dict[str, float]
    is_stable: bool


RIGS = [
    Rig("pendulum", ([0, 0], [0]), 0.3, [0], pendulum.PARAMETERS, True),
    Rig("pendulum", ([np.pi, 0], [0]), 0.2, [0], pendulum.PARAMETERS, False),
    Rig("cart_pole", ([0] * 4, [0]), 2.0, [0, 1], cart_pole.PARAMETERS, False),
    Rig("mass_spring", ([0, 0], [0]), 2.0, [0], mass_spring.PARAMETERS, True),
    Rig("stirred_tank", ([0.877, 324.5], [300]), 1.5, [1], {}, True),
    Rig("quadrotor", ([0] * 12, [2.45] * 4), 0.1, [*range(6)], quadrotor.PARAMETERS, False),
]
EXCITATIONS = "random", "steps", "a sine", "none"


def excitation(kind: str, count: int, size: int, random: np.random.Generator) -> Array:
    if kind == "a sine":
        return np.sin(np.outer(np.arange(count), random.uniform(0.05, 0.3, size)))
    hold = random.integers(5, 20) if kind == "steps" else 1
    return np.repeat(random.uniform(-1, 1, (count, size)), hold, 0)[:count] * (kind != "none")


def lqg_gains(problem: Problem, rig: Rig, effects: Array) -> tuple[Array, Array]:
    _, a, b = problem.model.linearise(*rig.rest)
    c, scales = np.eye(len(a))[rig.measured], (30 * effects) ** 2
    r, noise = np.eye(b.shape[1]) / rig.amplitude**2, np.diag(effects[rig.measured] ** 2)
    _, feedback = lqr_at(problem.model, *rig.rest, np.diag(1 / scales), r)
    s = solve_discrete_are(a.T, c.T, np.diag(effects**2), noise)
    return feedback, s @ c.T @ np.linalg.inv(c @ s @ c.T + noise)


def simulate(
    problem: Problem, rig: Rig, kind: str, random: np.random.Generator
) -> tuple[Array, Array]:
    """Noisy states and the commands, of a plant that is disturbed and differs from the model."""
    model, count = problem.model, random.choice([60, 300, 1500])
    rest, steady = (np.array(each, float) for each in rig.rest)
    _, a, b = model.linearise(rest, steady)
    # Noise and disturbances are sized by what the commands do to each state within a few periods.
    effects = rig.amplitude * np.max(
        [np.abs(np.linalg.matrix_power(a, k) @ b) for k in (0, 3)], (0, 2)
    )
    feedback, observer = lqg_gains(problem, rig, effects)
    feedback = feedback * (not rig.is_stable or kind == "none" or random.random() < 0.5)
    error = random.choice([0, 0.1, 0.3])
    wrong = {k: v * (1 + error * random.uniform(-1, 1)) for k, v in rig.parameters.items()}
    plant = problem.changed({"model.parameters": wrong}).model if wrong else model
    noise = random.choice([1e-3, 1e-2, 1e-1]) * effects * random.normal(size=(count, model.nx))
    pushes = rig.amplitude * random.choice([0.02, 0.2]) * random.normal(size=(count, model.nu))
    disturbance = random.choice(["white", "drift", "kicks", "friction"])
    if disturbance == "drift":
        pushes = np.cumsum(pushes, axis=0) * 2 / np.sqrt(count)
    elif disturbance == "kicks":
        pushes *= 10 * (random.random((count, 1)) < 0.03)
    friction = 0.1 * rig.amplitude * (disturbance == "friction")
    x = estimate = rest
    states, commands = (
        np.zeros_like(noise),
        rig.amplitude * excitation(kind, count, model.nu, random),
    )
    for k in range(count):
        states[k] = x + noise[k]
        estimate = estimate + observer @ (states[k] - estimate)[rig.measured]
        commands[k] += steady + feedback @ (estimate - rest)
        x = plant.step(x, commands[k] + pushes[k] - friction * np.sign(b.T @ (x - rest)))
        estimate = model.step(estimate, commands[k])
    return states, commands


def logs(seed: int, repeats: int) -> Iterator[tuple[str, str, Problem, Array, Array]]:
    """Each log that stayed bounded, once with all states and once with only some."""
    random = np.random.default_rng(seed)
    for rig, kind in tqdm(list(product(RIGS, EXCITATIONS)), disable=None):
        problem = load_problem(rig.name)
        names = [problem.model.state_names[j] for j in rig.measured]
        filtered = problem.changed({"estimator": {"measured": names}})
        for _ in range(repeats):
            with np.errstate(all="ignore"):
                states, commands = simulate(problem, rig, kind, random)
            if (np.abs(commands - rig.rest[1]) < 50 * rig.amplitude).all():
                yield "all", kind, problem, states, commands
                yield "some", kind, filtered, states[:, rig.measured], commands


def outcome(problem: Problem, states: Array, commands: Array, periods: int) -> str:
    """What is made of a log whose states' clock is that many periods ahead."""
    times = problem.dt * np.arange(len(states))
    log = Log("log", times, states, times - periods * problem.dt, commands)
    placed = place_commands(problem, log, 0.0, None)
    note = next((note for note in placed.notes if "Clock skew" in note), None)
    if note is None and any("Possible clock skew" in note for note in placed.notes):
        return "suspected" if periods else "falsely named"
    if note is None:
        return "missed" if periods else "quiet"
    if not periods:
        return "falsely named" if "--delay" in note else "falsely moved"
    stated = float(note.split("--skew ")[1].split(";")[0]) if "--delay" in note else 0.0
    starts = answered_times(placed.input_times + stated, times, problem.dt)
    return "found" if np.allclose(starts, times, atol=0.01 * problem.dt) else "wrong size"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--repeats", type=int, default=15, help="for each plant and excitation")
    arguments = parser.parse_args()
    random, longest = np.random.default_rng(arguments.seed), 0.0
    counts = {key: Counter[str]() for key in product(("all", "some"), EXCITATIONS)}
    for measured, kind, *log in logs(arguments.seed, arguments.repeats):
        for periods in (0, random.choice([-6, -2, -1, 1, 2, 6])):
            start = time.perf_counter()
            counts[measured, kind][outcome(*log, periods)] += 1
            longest = max(longest, time.perf_counter() - start)
    columns = "found", "wrong size", "suspected", "missed", "falsely named", "falsely moved"
    rows = [
        [*key, str(count.total() // 2), *(str(count[each]) for each in columns)]
        for key, count in counts.items()
    ]
    print_table(["States measured", "Excitation", "Logs", *map(str.capitalize, columns)], rows)
    print(f"The longest search took {longest:.1f} s.")


if __name__ == "__main__":
    main()
