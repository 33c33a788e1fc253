"""Two rods on a cart, from do-mpc's example `double_inverted_pendulum`. SI units; 0 is upright."""

import casadi as ca

CART, ROD, LENGTH, GRAVITY = 0.6, 0.2, 0.5, 9.80665
INERTIA = ROD * (LENGTH / 2) ** 2 / 3
MOMENTS = ca.DM([1.5, 0.5]) * ROD * LENGTH
COUPLING = ROD * LENGTH**2 / 2


def dynamics(x, u, p):
    angles, rates, bend = x[1:3], x[4:], x[1] - x[2]
    lever, across = MOMENTS * ca.cos(angles), COUPLING * ca.cos(bend)
    mass_matrix = ca.blockcat(
        [
            [CART + 2 * ROD, lever[0], lever[1]],
            [lever[0], 1.25 * ROD * LENGTH**2 + INERTIA, across],
            [lever[1], across, 0.25 * ROD * LENGTH**2 + INERTIA],
        ]
    )
    swing = COUPLING * ca.sin(bend) * ca.vertcat(-(rates[1] ** 2), rates[0] ** 2)
    forces = ca.vertcat(
        u[0] + ca.dot(MOMENTS * ca.sin(angles), rates**2),
        GRAVITY * MOMENTS * ca.sin(angles) + swing,
    )
    return ca.vertcat(x[3:], ca.solve(mass_matrix, forces))


def outputs(x, u, p):
    joints = [ca.vertcat(x[0], 0)]
    for angle in (x[1], x[2]):
        joints.append(joints[-1] + LENGTH * ca.vertcat(ca.sin(angle), ca.cos(angle)))
    return {
        "clearance": ca.vertcat(*(ca.norm_2(at - ca.DM([0, 0.6])) - 0.315 for at in joints)),
        "potential_energy": GRAVITY * ca.dot(MOMENTS, ca.cos(x[1:3])),
    }
