"""What a model computes, whatever the values of its varying parameters."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import casadi as ca

from drnmpc_ros.problem.models.integrators import flow_function
from drnmpc_ros.problem.models.symbolic import PointFunction, digest_of, with_last_argument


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
            return PointFunction(self.right_side)
        return PointFunction(with_last_argument(self.flow, "f_p", self.dt))

    @cached_property
    def slope(self) -> PointFunction:
        return PointFunction(self.right_side)

    @cached_property
    def outputs(self) -> PointFunction | None:
        return None if self.output_function is None else PointFunction(self.output_function)

    def __reduce__(self) -> tuple[Any, ...]:
        return Equations, tuple(getattr(self, each.name) for each in fields(self))
