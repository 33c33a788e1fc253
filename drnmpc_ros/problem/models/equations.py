"""What a model computes, whatever the values of its varying parameters."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from drnmpc_ros.problem.models.integrators import flow_function
from drnmpc_ros.problem.models.symbolic import PointFunction, digest_of, symbols, with_last_argument

_QUICK_TO_DIFFERENTIATE = 30_000  # operations, times states and inputs


@dataclass(frozen=True, eq=False)
class Equations:
    """Functions of (x, u, p). Each is built when it is first needed, and kept."""

    right_side: ca.Function
    """To dx/dt, or to x⁺ if the method is `discrete`."""
    output_function: ca.Function | None
    method: str
    """`rk4`, `implicit` or `discrete`."""
    substeps: int
    dt: float

    @cached_property
    def identity(self) -> tuple[Any, ...]:
        """Equal for equations that compute the same."""
        outputs = None if self.output_function is None else digest_of(self.output_function)
        return digest_of(self.right_side), outputs, self.method, self.substeps, self.dt

    @cached_property
    def flow(self) -> ca.Function:
        """(x, u, p, duration) to the state after that many seconds."""
        return flow_function(self.right_side, self.method, self.substeps)

    @cached_property
    def step(self) -> PointFunction:
        if self.method == "discrete":
            return self.slope
        # Column by column, the implicit method would solve its equations anew for each.
        is_large = self._is_large and self.method != "implicit"
        return PointFunction(with_last_argument(self.flow, "f_p", self.dt), is_large)

    @cached_property
    def slope(self) -> PointFunction:
        return PointFunction(self.right_side, self._is_large)

    @cached_property
    def is_affine_in_input(self) -> bool:
        """False also where that cannot be told, as with a table."""
        if not self.right_side.is_a("SXFunction") or self.right_side.find_functions():
            return False
        x, u, p = symbols(self.right_side)
        return bool(ca.is_linear(self.right_side(x, u, p), u))

    @cached_property
    def is_integral(self) -> NDArray[np.bool_]:
        """For each state, whether it only accumulates: no other state's motion depends on it."""
        uses = ca.DM(self.right_side.jac_sparsity(0, 0), 1).full() != 0
        if self.method == "discrete":
            np.fill_diagonal(uses, False)
        return ~uses.any(axis=0)

    @cached_property
    def outputs(self) -> PointFunction | None:
        return None if self.output_function is None else PointFunction(self.output_function)

    @property
    def _is_large(self) -> bool:
        f = self.right_side
        return f.n_instructions() * (f.numel_in(0) + f.numel_in(1)) > _QUICK_TO_DIFFERENTIATE

    def __reduce__(self) -> tuple[Any, ...]:
        return Equations, tuple(getattr(self, each.name) for each in fields(self))
