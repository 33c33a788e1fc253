"""The van de Vusse reactor of do-mpc's example `CSTR`. Units: mol/l, °C, kJ and hours."""

import casadi as ca


def dynamics(x, u, p):
    a, b, temperature, jacket = ca.vertsplit(x)
    flow, heat = ca.vertsplit(u)
    main = 1.287e12 * ca.exp(-9758.3 / (temperature + 273.15))
    side = 9.043e9 * ca.exp(-8560 / (temperature + 273.15)) * a**2
    released = 41.85 * side + main * (11 * b - 4.2 * a)
    exchanged = 4032 * 0.215 * (temperature - jacket)
    return [
        flow * (5.1 - a) - main * a - side,
        main * (a - b) - flow * b,
        flow * (130 - temperature) + (released - exchanged / 10.01) / (0.9342 * 3.01),
        (heat + exchanged) / (5 * 2),
    ]
