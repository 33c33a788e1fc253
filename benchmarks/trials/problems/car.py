"""A bicycle whose tyres do not slip. The simulator's wheelbase is 2.58 m."""

import casadi as ca

WHEELBASE, SPEED = 2.9, 15.0


def dynamics(x, u, p):
    heading, steering = x[1], x[2]
    return [SPEED * ca.sin(heading), SPEED / WHEELBASE * ca.tan(steering), u[0]]
