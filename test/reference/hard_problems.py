"""Seeded problems with bounds that are active at the start, zero weights and bad scaling."""

from functools import cache

import numpy as np

from drnmpc_ros import problem_from_document
from reference.hard_plants import KINDS

SIZES = ((2, 1), (3, 2), (4, 1))


@cache
def plant(number):
    """A problem on that plant, and its units. Each plant is compiled once."""
    random, kind = np.random.default_rng([1, number]), number % len(KINDS)
    nx, nu = SIZES[(number + number // len(KINDS)) % len(SIZES)]
    if KINDS[kind] in ("timed", "wheeled"):
        nx, nu = 3, 2
    spread = 4 * (number % 4 in (1, 2))
    x_unit, u_unit = (10.0 ** random.integers(-spread, spread + 1, size) for size in (nx, nu))
    parameters = {
        "kind": kind,
        "A": random.normal(size=(nx, nx)) / np.sqrt(nx),
        "B": random.normal(size=(nx, nu)),
        "mix": random.normal(size=(nx, nx)),
        "bend": random.uniform(-0.6, 0.6, nx),
        "x_unit": x_unit,
        "u_unit": u_unit,
        "centre": [0, 0],
    }
    document = {
        "model": {
            "module": "reference.hard_plants",
            "states": [f"x{j}" for j in range(nx)],
            "inputs": [f"u{j}" for j in range(nu)],
            "parameters": parameters,
            "varying": ["centre"],
            "substeps": int(random.choice([2, 3, 20])),
        },
        "dt": 0.2,
        "horizon": 5,
        "initial_state": np.zeros(nx),
        "reference": {"state": np.zeros(nx), "input": np.zeros(nu)},
        "cost": {"Q": x_unit**-2, "R": u_unit**-2},
        "ambiguity": {"samples": np.zeros((2, nx)), "support": "auto", "radius": 0},
    }
    return problem_from_document(document, allow_code=True), x_unit, u_unit


def hard_problem(seed, plants):
    problem, x_unit, u_unit = plant(seed % plants)
    random, nx, nu = np.random.default_rng([2, seed]), len(x_unit), len(u_unit)
    money = 10.0 ** random.integers(-3, 4)

    def weights(unit, zeros, low, high):
        sizes = 10.0 ** random.uniform(low, high, len(unit)) * (random.random(len(unit)) >= zeros)
        return money * sizes / unit**2

    x = random.uniform(-1.5, 1.5, nx)
    lower, upper = -random.uniform(0.3, 3, nu), random.uniform(0.3, 3, nu)
    # The cold start is the reference input, zero, which then lies on its bound or beyond it.
    lower = np.where(random.random(nu) < 0.4, random.choice([0, 0.01], nu), lower)
    changes = {
        "horizon": int(random.integers(3, 26)),
        "initial_state": x * x_unit,
        "reference": {"state": random.uniform(-1, 1, nx) * x_unit, "input": np.zeros(nu)},
        "cost": {
            "Q": weights(x_unit, random.choice([0, 0.5, 1]), -1, 1),
            "R": weights(u_unit, 0, -4, 0.5),
            "Qf": weights(x_unit, 0.2, 0, 3),
        },
        "constraints": {"input": {"lower": lower * u_unit, "upper": upper * u_unit}},
    }
    if random.random() < 0.6:
        F = random.normal(size=(2, nx))
        f = F @ x + random.choice([0, 0.3, 1.5], 2)
        changes["constraints"]["state"] = {"F": F / x_unit, "f": f}
    if random.random() < 0.4:
        size = 0.003 * x_unit
        changes["ambiguity"] = {
            "samples": random.uniform(-1, 1, (5, nx)) * size,
            "support": {"lower": -size, "upper": size},
            "scales": size,
            "radius": 0.3,
        }
    return problem.changed(changes), x_unit, u_unit


def general_problem(seed, plants):
    """A hard problem with some of: input moves, costs and bounds on outputs, a terminal bound."""
    problem, x_unit, u_unit = hard_problem(seed, plants)
    random, N = np.random.default_rng([3, seed]), problem.horizon
    money, start = np.max(np.diag(problem.cost.R) * u_unit**2), problem.initial_state / x_unit
    money = max(money, np.max(np.diag(problem.cost.Q) * x_unit**2))
    chosen, changes = random.random(6) < 0.4, {"cost.outputs": {}, "constraints.outputs": {}}
    if chosen[0] or not chosen.any():
        changes["cost.input_change"] = money * random.uniform(0.1, 3, len(u_unit)) / u_unit**2
        changes["cost.R"] = np.zeros(len(u_unit))
        changes["initial_input"] = problem.constraints.project(random.normal() * u_unit)
    if chosen[1]:
        rows = np.cumsum(random.normal(0, 0.2, (random.integers(1, 2 * N), 2)), axis=0)
        changes["cost.outputs"]["wave"] = {"weight": money * random.random(2), "reference": rows}
    if chosen[2]:
        changes["cost.outputs"]["power"] = {"linear": money * random.normal()}
    if chosen[3]:
        centre = start[:2] + random.uniform(-1, 1, 2)
        changes["model.parameters.centre"] = centre
        least = random.uniform(0.3, 0.9) * np.linalg.norm(start[:2] - centre)
        changes["constraints.outputs"]["distance"] = {"lower": least}
    if chosen[4]:
        changes["constraints.outputs"]["power"] = {"upper": random.uniform(0.2, 1)}
    if chosen[5]:  # The end that a constant input leads to, so the equality can hold.
        x, u = problem.initial_state, problem.constraints.project(random.normal() * u_unit)
        for _ in range(N):
            x = problem.model.step(x, u)
        row = np.eye(len(x))[0] / x_unit
        changes["constraints.terminal"] = {"F": [row, -row], "f": [row @ x, -row @ x]}
    return problem.changed(changes), x_unit, u_unit
