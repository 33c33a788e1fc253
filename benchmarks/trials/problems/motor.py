"""A series-wound DC motor. The simulator has 64 mΩ, 5.4 mH, 1.7 mH, 2.6 g m² and 0.05 N m s."""

RESISTANCE, INDUCTANCE, EXCITATION, INERTIA, FRICTION = 0.072, 4.8e-3, 1.9e-3, 2.9e-3, 0.056


def dynamics(x, u, p):
    speed, current = x[0], x[1]
    return [
        (EXCITATION * current**2 - FRICTION * speed) / INERTIA,
        (u[0] - (RESISTANCE + EXCITATION * speed) * current) / INDUCTANCE,
    ]
