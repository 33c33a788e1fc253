"""The mass-spring without disturbances, from an independent integrator, reporting at any rate."""

import numpy as np
from scipy.integrate import solve_ivp

from drnmpc_ros import load_problem

MODEL = load_problem("mass_spring").model


def exact_stream(rate, on_states=True, delay=0.0, periods=30):
    """Return (time, state) and (time, command). A command is sent on a state, or by a timer."""
    times = np.arange(round(periods * MODEL.dt * rate) + 1) / rate
    sent = np.arange(periods) * MODEL.dt
    if on_states:
        sent = times[np.abs(times - sent[:, None]).argmin(axis=1)]
    commands = np.random.default_rng(0).normal(0, 3, (periods, 1))
    edges, x, states = np.union1d(times, sent + delay), np.array([-1.0, 0.0]), []
    for begin, end in zip(edges, [*edges[1:], edges[-1] + 0.01], strict=True):
        if begin in times:
            states.append((begin, x))
        u = np.vstack([[0.0], commands])[np.searchsorted(sent + delay, begin, "right")]

        def slope(_, x, u=u):
            return MODEL.right_side(x, u).full().ravel()

        x = solve_ivp(slope, (begin, end), x, rtol=1e-9, atol=1e-9).y[:, -1]
    return states, list(zip(sent, commands, strict=True))
