"""A family of nonlinear plants in arbitrary units. `kind` picks what makes one hard."""

import casadi as ca
import numpy as np

KINDS = ("bent", "polynomial", "timed", "table", "saturating", "wheeled")


def dynamics(x, u, p):
    x, u, kind = x / p["x_unit"], u / p["u_unit"], KINDS[int(p["kind"])]
    linear, bend, mixed = p["A"] @ x, p["bend"], p["mix"] @ x
    if kind == "bent":
        rate = linear + p["B"] @ u + 3 * bend * ca.sin(mixed) * (1 + 0.5 * u[0])
    elif kind == "polynomial":
        rate = linear + p["B"] @ u + bend * x * x[::-1] - 0.3 * x**3
    elif kind == "timed":  # The last input is also the length of the step.
        rate = (0.3 + u[-1] ** 2) * (linear + p["B"] @ u)
    elif kind == "table":
        grid = np.linspace(-40, 40, 81)
        table = ca.interpolant("table", "bspline", [grid], np.sin(1.3 * grid) + 0.1 * grid)
        rate = linear + p["B"] @ u + 2 * bend * table(35 * ca.tanh(mixed[0] / 35))
    elif kind == "saturating":
        rate = ca.tanh(2 * linear) + p["B"] @ ca.tanh(u) + bend * ca.exp(-(mixed**2))
    else:
        rate = 0.2 * linear + u[0] * ca.cos(mixed + 3 * bend) + 0.5 * p["B"][:, -1] * u[-1]
    return p["x_unit"] * rate


def outputs(x, u, p):
    x, u = x / p["x_unit"], u / p["u_unit"]
    return {
        "wave": ca.vertcat(ca.sin(x[0]) + 0.3 * x[1] ** 2, x[0] * x[1]),
        "distance": ca.sqrt(ca.sumsqr(x[:2] - p["centre"]) + 1e-4),
        "power": u[0] * x[1],
    }
