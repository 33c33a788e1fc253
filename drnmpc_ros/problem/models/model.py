"""The plant model in discrete time, x⁺ = f_d(x, u)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from drnmpc_ros.arrays import Array

Dynamics = Callable[[ca.SX, ca.SX, Mapping[str, Any]], Any]


@dataclass(frozen=True, eq=False)
class Model:
    """A plant, with its parameters and sampling period built in."""

    name: str
    state_names: tuple[str, ...]
    input_names: tuple[str, ...]
    angles: NDArray[np.bool_]
    """Which states wrap at ±π."""
    dt: float
    is_discrete: bool
    substeps: int
    right_side: ca.Function
    """(x, u) to dx/dt, or to x⁺ for a discrete model."""
    dynamics: Dynamics
    """The user's function, kept so that parameters can change without loading code."""

    @property
    def nx(self) -> int:
        return len(self.state_names)

    @property
    def nu(self) -> int:
        return len(self.input_names)

    @cached_property
    def f_d(self) -> ca.Function:
        """(x, u) to x⁺."""
        if self.is_discrete:
            return self.right_side
        x, u = self.right_side.sx_in()
        return ca.Function("f_d", [x, u], [self._runge_kutta(x, u, self.dt)])

    @cached_property
    def linearisation(self) -> ca.Function:
        """(x, u) to x⁺, A and B."""
        x, u = self.f_d.sx_in()
        x_next = self.f_d(x, u)
        jacobians = [ca.jacobian(x_next, x), ca.jacobian(x_next, u)]
        return ca.Function("linearisation", [x, u], [x_next, *jacobians])

    def is_same(self, other: "Model") -> bool:
        """Whether both compute the same f_d, with the same angles."""
        same_angles = np.array_equal(self.angles, other.angles)
        return same_angles and self.f_d.serialize() == other.f_d.serialize()

    def step(self, x: ArrayLike, u: ArrayLike) -> Array:
        """Return f_d(x, u), for one state and input or for rows of them."""
        states, inputs = np.asarray(x, dtype=float), np.asarray(u, dtype=float)
        if states.size == 0:
            return states
        return self.f_d(states.T, inputs.T).full().T.reshape(states.shape)

    def flow(self, x: ArrayLike, u: ArrayLike, duration: float) -> Array:
        """Return the state after `duration` seconds, at most one period, under a held input."""
        if self.is_discrete:
            raise ValueError(f"{self.name} is discrete: it has no state between two periods")
        return self._flow(np.asarray(x, float), np.asarray(u, float), duration).full().ravel()

    def linearise(self, x: ArrayLike, u: ArrayLike) -> tuple[Array, Array, Array]:
        """Return f_d(x, u), A and B."""
        x_next, A, B = self.linearisation(np.asarray(x, float), np.asarray(u, float))
        return x_next.full().ravel(), A.full(), B.full()

    def difference(self, a: ArrayLike, b: ArrayLike) -> Array:
        """Return a − b, the short way round for angles."""
        difference = np.subtract(a, b, dtype=float)
        return difference - 2 * np.pi * self.angles * np.round(difference / (2 * np.pi))

    @cached_property
    def _flow(self) -> ca.Function:
        x, u = self.right_side.sx_in()
        duration = ca.SX.sym("duration")
        return ca.Function("flow", [x, u, duration], [self._runge_kutta(x, u, duration)])

    def _runge_kutta(self, x: ca.SX, u: ca.SX, duration: float | ca.SX) -> ca.SX:
        h = duration / self.substeps
        for _ in range(self.substeps):
            k1 = self.right_side(x, u)
            k2 = self.right_side(x + h / 2 * k1, u)
            k3 = self.right_side(x + h / 2 * k2, u)
            k4 = self.right_side(x + h * k3, u)
            x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        return x
