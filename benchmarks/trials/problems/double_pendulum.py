"""Two thin rods on a cart, without friction. The simulator has 10.5 kg and twice 4.2 kg."""

import casadi as ca

CART, ROD, LENGTH, GRAVITY = 11.7, 3.7, 0.6, 9.81


def dynamics(x, u, p):
    lower, upper, lower_rate, upper_rate = x[1], x[2], x[4], x[5]
    first, second, coupling = 1.5 * ROD * LENGTH, 0.5 * ROD * LENGTH, 0.5 * ROD * LENGTH**2
    bend = lower - upper
    mass = ca.blockcat(
        [
            [CART + 2 * ROD, first * ca.cos(lower), second * ca.cos(upper)],
            [first * ca.cos(lower), 4 / 3 * ROD * LENGTH**2, coupling * ca.cos(bend)],
            [second * ca.cos(upper), coupling * ca.cos(bend), ROD * LENGTH**2 / 3],
        ]
    )
    forces = ca.vertcat(
        u[0] + first * lower_rate**2 * ca.sin(lower) + second * upper_rate**2 * ca.sin(upper),
        first * GRAVITY * ca.sin(lower) - coupling * upper_rate**2 * ca.sin(bend),
        second * GRAVITY * ca.sin(upper) + coupling * lower_rate**2 * ca.sin(bend),
    )
    return ca.vertcat(x[3:], ca.solve(mass, forces))
