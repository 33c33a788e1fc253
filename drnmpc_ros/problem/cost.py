"""The `cost` and `feedback` sections, which share the LQR at the set point."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from drnmpc_ros.arrays import Array, frozen
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.reference import Reference
from drnmpc_ros.problem.section import Section


@dataclass(frozen=True, eq=False)
class Cost:
    """Σ |z − x_ref|²_Q + |v − u_ref|²_R over i < N, plus |z_N − x_ref|²_Qf."""

    Q: Array
    R: Array
    Qf: Array


@dataclass(frozen=True, eq=False)
class Feedback:
    """How the plan expects errors to be corrected."""

    mode: str
    """`riccati`, `fixed` or `zero`."""
    gain: Array
    """nu × nx, for u = K x + c. Unused with `riccati`."""
    Q: Array
    R: Array
    Qf: Array
    """The weights of the Riccati recursion that gives the gains."""


def read_cost(section: Section, model: Model, reference: Reference) -> Cost:
    Q = _weight(section, "Q", model.state_names, definite=False)
    R = _weight(section, "R", model.input_names, definite=True)
    if "Qf" not in section:
        return Cost(Q, R, Q)
    if not isinstance(section.get("Qf"), str) or section.get("Qf") != "lqr":
        return Cost(Q, R, _weight(section, "Qf", model.state_names, definite=False))
    solution = lqr(model, reference, Q, R)
    if solution is None:
        section.fail("Qf", "no LQR stabilises the model at the reference: give Qf as numbers")
    return Cost(Q, R, solution[0])


def read_feedback(section: Section, model: Model, reference: Reference, cost: Cost) -> Feedback:
    mode = section.choice("mode", ("riccati", "fixed", "zero"), "riccati")
    if mode != "fixed":
        section.refuse(["gain"], "a gain needs `mode: fixed`")
        return Feedback(mode, frozen(np.zeros((model.nu, model.nx))), cost.Q, cost.R, cost.Qf)
    if "gain" in section:
        gain = section.matrix("gain", model.state_names, model.nu)
        if len(gain) != model.nu:
            section.fail("gain", f"must have one row for each of {', '.join(model.input_names)}")
        return Feedback(mode, gain, cost.Q, cost.R, cost.Qf)
    solution = lqr(model, reference, cost.Q, cost.R)
    if solution is None:
        section.fail("mode", "no LQR stabilises the model at the reference: give feedback.gain")
    return Feedback(mode, solution[1], cost.Q, cost.R, cost.Qf)


def lqr(model: Model, reference: Reference, Q: Array, R: Array) -> tuple[Array, Array] | None:
    """The cost-to-go P and the gain K at the set point, or None if no gain stabilises it."""
    from scipy.linalg import solve_discrete_are  # Slow to import, and often not needed.

    _, A, B = model.linearise(reference.state, reference.input)
    try:
        P = solve_discrete_are(A, B, Q, R)
        K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return frozen(P), frozen(K)


def _weight(section: Section, key: str, names: Sequence[str], definite: bool) -> Array:
    given, size = np.atleast_1d(section.array(key)), len(names)
    if given.shape not in ((size,), (size, size)):
        section.fail(
            key, f"must be a diagonal of {size} or a {size} x {size} matrix ({', '.join(names)})"
        )
    weight = np.diag(given) if given.ndim == 1 else given
    # Judged with a unit diagonal, so that a large weight cannot hide a small one's fault.
    scale = np.sqrt(np.abs(np.diag(weight)))
    scale[scale == 0] = 1.0
    unit = weight / np.outer(scale, scale)
    if not np.allclose(unit, unit.T, rtol=0, atol=1e-9):
        section.fail(key, "must be symmetric")
    smallest = np.linalg.eigvalsh(unit)[0]
    if smallest < (1e-12 if definite else -1e-12):
        section.fail(key, f"must be positive {'definite' if definite else 'semidefinite'}")
    return frozen((weight + weight.T) / 2)
