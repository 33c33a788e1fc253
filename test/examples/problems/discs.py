"""Three discs on springs between two stepper motors, in SI units.

This is do-mpc's example `rotating_oscillating_masses_mhe_mpc`.
"""

import casadi as ca

STIFFNESS = ca.DM([2.697e-3, 2.66e-3, 3.05e-3, 2.86e-3])
DAMPING = ca.DM([6.78e-5, 8.01e-5, 8.82e-5])
INERTIA, MOTOR_LAG = 2.25e-4, 0.01


def dynamics(x, u, p):
    angles, rates, motors = x[:3], x[3:6], x[6:]
    torques = STIFFNESS * ca.diff(ca.vertcat(motors[0], angles, motors[1]))
    accelerations = (ca.diff(torques) - DAMPING * rates) / INERTIA
    return ca.vertcat(rates, accelerations, (u - motors) / MOTOR_LAG)


def outputs(x, u, p):
    return {"middle": x[1]}
