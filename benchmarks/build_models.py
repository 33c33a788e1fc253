"""Two models that are hard to build: a large one, and one that needs many substeps."""

import casadi as ca
import numpy as np

JOINTS = 7


def arm(x, u):
    """Seven rigid links whose axes alternate between z and y, by Newton and Euler."""
    q, rates, accelerations = x[:JOINTS], x[JOINTS:], ca.SX.sym("accelerations", JOINTS)
    spin, spin_up, linear, links = ca.SX(3, 1), ca.SX(3, 1), ca.SX([0, 0, 9.81]), []
    for k in range(JOINTS):
        c, s = ca.cos(q[k]), ca.sin(q[k])
        about_y = [[c, 0, s], [0, 1, 0], [-s, 0, c]]
        turn = ca.blockcat(about_y if k % 2 else [[c, -s, 0], [s, c, 0], [0, 0, 1]])
        axis, reach = ca.DM([0, k % 2, 1 - k % 2]), ca.DM([0.03, 0.01, 0.18])
        mass, centre = 4 - 0.5 * k, ca.DM([0.02, 0.01, 0.09])
        inertia = mass * ca.DM([0.010, 0.012, 0.004])
        linear = turn.T @ (linear + _carried(spin, spin_up, reach))
        spin_up = turn.T @ spin_up + ca.cross(turn.T @ spin, axis * rates[k])
        spin_up, spin = spin_up + axis * accelerations[k], turn.T @ spin + axis * rates[k]
        force = mass * (linear + _carried(spin, spin_up, centre))
        moment = inertia * spin_up + ca.cross(spin, inertia * spin) + ca.cross(centre, force)
        links.append((turn, axis, reach, force, moment))
    force, moment, torques = ca.SX(3, 1), ca.SX(3, 1), []
    for turn, axis, reach, own_force, own_moment in reversed(links):
        torques.insert(0, ca.dot(axis, moment + own_moment))
        force = turn @ (force + own_force)
        moment = turn @ (moment + own_moment) + ca.cross(reach, force)
    needed = ca.vertcat(*torques) + 0.1 * accelerations
    bias = ca.substitute(needed, accelerations, np.zeros(JOINTS))
    return ca.vertcat(rates, ca.solve(ca.jacobian(needed, accelerations), u - bias))


def slow_car(x, u):
    """A single-track car with saturating tyres, whose slip settles in milliseconds when slow."""
    _, _, yaw, forward, sideways, turn_rate = ca.vertsplit(x)
    front = 25 * ca.tanh(5 * (u[0] - ca.atan2(sideways + 0.16 * turn_rate, forward)))
    rear = 25 * ca.tanh(6 * ca.atan2(0.16 * turn_rate - sideways, forward))
    return [
        forward * ca.cos(yaw) - sideways * ca.sin(yaw),
        forward * ca.sin(yaw) + sideways * ca.cos(yaw),
        turn_rate,
        u[1] - front * ca.sin(u[0]) / 5 + sideways * turn_rate,
        (rear + front * ca.cos(u[0])) / 5 - forward * turn_rate,
        0.16 * (front * ca.cos(u[0]) - rear) / 0.2,
    ]


def dynamics(x, u, p):
    return arm(x, u) if u.numel() == JOINTS else slow_car(x, u)


def _carried(spin, spin_up, point):
    return ca.cross(spin_up, point) + ca.cross(spin, ca.cross(spin, point))
