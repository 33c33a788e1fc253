from drnmpc_ros.problem.models.plants import stirred_tank


def dynamics(x, u, p):
    return p["x"] * stirred_tank.dynamics(x / p["x"], u / p["u"], stirred_tank.PARAMETERS)
