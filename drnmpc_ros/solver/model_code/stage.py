"""What is evaluated at each step of a horizon, and the interface of its evaluators."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import casadi as ca

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.models.equations import Equations
from drnmpc_ros.problem.models.symbolic import PointFunction

# A period this short is differentiated as one expression. That compiles in a second or two, and
# runs faster than the loop, which multiplies by the zeros in the sensitivities.
MOST_UNROLLED_OPERATIONS = 800


@dataclass(frozen=True, eq=False)
class Stage:
    """The next state of a model, or its outputs."""

    equations: Equations
    is_output: bool

    @property
    def method(self) -> str:
        """`discrete` where `function` gives the result itself, else the integrator."""
        whole = self.whole.function
        is_short = whole.is_a("SXFunction") and whole.n_instructions() <= MOST_UNROLLED_OPERATIONS
        return "discrete" if self.is_output or is_short else self.equations.method

    @property
    def function(self) -> ca.Function:
        """The function of (x, u, p) that `method` integrates."""
        return self.whole.function if self.method == "discrete" else self.equations.right_side

    @property
    def whole(self) -> PointFunction:
        """The result for one period, as a CasADi function."""
        whole = self.equations.outputs if self.is_output else self.equations.step
        assert whole is not None, "the model has outputs"
        return whole


class Evaluator(Protocol):
    """Binds a stage to arrays with one row for each step. Each call reads and writes them anew."""

    def first(self, points: Sequence[Array], results: Sequence[Array]) -> Callable[[], object]:
        """From z, v and p to the value, and its derivatives by z and by v."""

    def second(self, points: Sequence[Array], results: Sequence[Array]) -> Callable[[], object]:
        """From z, v, p and weights to the Hessian's blocks zz, vz and vv. Outputs add theirs."""
