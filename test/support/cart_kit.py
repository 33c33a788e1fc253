"""A cart with a varying mass and a moving wall, and bags of its control loop."""

import numpy as np
from bag_kit import EPOCH, Entry, header, new, numbers, write_mcap
from model_kit import own_problem

from drnmpc_ros.messages import records

# The output that uses the input comes first, but its constraint comes last.
CODE = """
def dynamics(x, u, p):
    return [x[1], (u[0] + p["wind"][0] + p["wind"][1] * x[1]) / p["mass"]]

def outputs(x, u, p):
    return {"power": u[0] * x[1], "gap": p["wall"] - x[0]}
"""
GAP, POWER = "gap >= 0", "power <= 1.5"
WIDTH = 0.004


def cart(folder, **sections):
    """It heads for 1, behind a wall at 0.8. Its p is mass, wall and two numbers of wind."""
    parameters = {"mass": 1.0, "wall": 0.8, "wind": [0.0, 0.0]}
    samples = np.random.default_rng(0).uniform(-WIDTH, WIDTH, (40, 2)).tolist()
    support = {"lower": [-WIDTH] * 2, "upper": [WIDTH] * 2}
    gap = {"lower": 0, "risk": {"measure": "cvar", "level": 0.2}}
    stated = {
        "ambiguity": {"samples": samples, "support": support, "radius": 0},
        "constraints": {
            "state": {"upper": [5, 5]},
            "outputs": {"power": {"upper": 1.5}, "gap": gap},
        },
    }
    model = {"parameters": parameters, "varying": list(parameters)}
    return own_problem(folder, CODE, model, **{**stated, **sections})


def exact_step(x, u, mass, push=0.0):
    """One period of the cart, in closed form."""
    acceleration = (u[0] + push) / mass
    return np.array([x[0] + 0.1 * x[1] + 0.005 * acceleration, x[1] + 0.1 * acceleration])


def write_bag(path, problems, steps, delay=0.0):
    """`problems` has the problem of each revision."""
    entries = []
    for revision, problem in enumerate(problems):
        outputs = records.describe_outputs(problem.model)
        record = records.ProblemRecord(revision, problem.document, {"delay": delay}, outputs)
        message = new("std_msgs/String", records.encode_problem(record))
        entries.append(Entry("/problem", EPOCH, message))
    for step in steps:
        x, names, none = step.measured, list(problems[0].model.state_names), np.zeros(0)
        state = new("sensor_msgs/JointState", header(step.stamp), names, x, none, none)
        if names[0] == "mass/position":
            state = new("sensor_msgs/JointState", header(step.stamp), ["mass"], x[:1], x[1:], none)
        entries.append(Entry("/state", EPOCH + step.time, state))
        entries.append(Entry("/step", EPOCH + step.time, numbers(records.encode_step(step))))
    return write_mcap(path, entries)
