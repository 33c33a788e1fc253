"""Seeded problems with a mildly nonlinear plant, and rows that the best free plan would cross."""

import numpy as np

from drnmpc_ros import problem_from_document
from reference.literal import nominal_program


def random_ambiguity(random, nx, norm, is_box, count=4, size=0.02):
    lower, upper = -size * random.uniform(0.5, 1.5, nx), size * random.uniform(0.5, 1.5, nx)
    samples = random.uniform(0.9 * lower, 0.9 * upper, (count, nx))
    support = {"lower": lower, "upper": upper}
    if not is_box:
        H = random.normal(size=(3, nx))
        support |= {"H": H, "h": (samples @ H.T).max(axis=0) + size * random.uniform(0, 0.4, 3)}
    return {
        "samples": samples,
        "support": support,
        "radius": size * random.uniform(0.1, 1.2),
        "norm": norm,
        "scales": random.uniform(0.5, 2, nx),
    }


def random_document(seed, nx, nu, norm=1, is_box=True, horizon=5):
    random = np.random.default_rng(seed)
    root = random.normal(size=(nx, nx))
    return {
        "model": {
            "module": "reference.random_plant",
            "states": [f"x{j}" for j in range(nx)],
            "inputs": [f"u{j}" for j in range(nu)],
            "parameters": {
                "A": random.normal(size=(nx, nx)) / np.sqrt(nx),
                "B": random.normal(size=(nx, nu)),
                "bend": random.uniform(-0.5, 0.5, nx),
            },
        },
        "dt": 0.2,
        "horizon": horizon,
        "initial_state": random.uniform(-1, 1, nx),
        "cost": {"Q": root @ root.T + np.eye(nx), "R": random.uniform(0.2, 2, nu)},
        "ambiguity": random_ambiguity(random, nx, norm, is_box),
    }


def random_problem(seed, nx, nu, norm=1, is_box=True, horizon=5):
    problem = problem_from_document(
        random_document(seed, nx, nu, norm, is_box, horizon), allow_code=True
    )
    free = nominal_program(problem)()
    # The plan with 30% of the free inputs keeps every row with room to spare.
    gentle = [problem.initial_state]
    for v in 0.3 * free.v:
        gentle.append(problem.model.step(gentle[-1], v))
    F = np.vstack([free.z[-1] - gentle[-1], np.random.default_rng(seed).normal(size=nx)])
    F /= np.linalg.norm(F, axis=1)[:, None]
    limit = 0.7 * np.abs(free.v).max(axis=0) + 0.3
    inputs = {"lower": -limit, "upper": limit}
    if nu > 1:
        inputs |= {"F": [np.sign(free.v[0])], "f": [0.8 * limit.sum()]}
    state = {"F": F, "f": (np.array(gentle)[1:] @ F.T).max(axis=0) + 0.25}
    return problem.changed({"constraints": {"state": state, "input": inputs}})
