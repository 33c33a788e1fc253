"""A rod on a motor, with the angle from upright. The simulator's rod weighs 1 kg."""

import casadi as ca

MASS, LENGTH, GRAVITY = 1.12, 1.0, 9.81


def dynamics(x, u, p):
    return [x[1], 1.5 * GRAVITY / LENGTH * ca.sin(x[0]) + 3 * u[0] / (MASS * LENGTH**2)]
