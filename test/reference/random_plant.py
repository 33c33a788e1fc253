import casadi as ca


def dynamics(x, u, p):
    return p["A"] @ x + p["B"] @ u + p["bend"] * ca.sin(x[::-1]) * (1 + 0.2 * u[0])
