"""The model and its derivatives along the whole horizon, written straight into the stages."""

from collections.abc import Callable
from functools import cached_property
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.models.equations import Equations
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.models.symbolic import symbols, with_last_argument
from drnmpc_ros.solver.model_code.building import build_evaluator
from drnmpc_ros.solver.model_code.stage import Evaluator, Stage

Call = Callable[[], object]


class _OverHorizon:
    """`over_horizon` binds arrays with one row for each step, and returns a call.

    Each call reads and writes the arrays anew. They may be strided views whose last axis is
    contiguous. `parameters` holds p, as one row or one for each step; by default, the model's.
    """

    def __init__(self, evaluator: Evaluator, model: Model, size: int, rows: int) -> None:
        self._evaluator, self._size, self._nu, self._rows = evaluator, size, model.nu, rows
        self._values = model.varying_values

    def _point(self, z: Array, v: Array, parameters: Array | None) -> list[Array]:
        p = self._values if parameters is None else parameters
        p = np.broadcast_to(p, (len(z), p.shape[-1])) if p.ndim == 1 or len(p) == 1 else p[: len(z)]
        return _checked([z, v, p], len(z), (self._size,), (self._nu,), self._values.shape)


class NextState(_OverHorizon):
    def over_horizon(self, *fields: Array, parameters: Array | None = None) -> Call:
        """From z and v, writes the next z into f and its derivatives into A and B."""
        z, v, f, A, B = fields
        n, nu = self._size, self._nu
        results = _checked([f, A, B], len(z), (n,), (n, n), (n, nu))
        return self._evaluator.first(self._point(z, v, parameters), results)


class Outputs(_OverHorizon):
    def over_horizon(self, *fields: Array, parameters: Array | None = None) -> Call:
        """From z and v, writes ny rows [y, dy/dz, dy/dv] for each step into Y."""
        z, v, Y = fields
        _checked([Y], len(z), (self._rows, 1 + self._size + self._nu))
        results = [Y[:, :, 0], Y[:, :, 1 : 1 + self._size], Y[:, :, 1 + self._size :]]
        return self._evaluator.first(self._point(z, v, parameters), results)


class Curvature(_OverHorizon):
    def over_horizon(self, *fields: Array, parameters: Array | None = None) -> Call:
        """From z, v and weights, writes the Hessian of weightsᵀf, or adds that of weightsᵀy."""
        z, v, weights, Hxx, Hux, Huu = fields
        n, nu = self._size, self._nu
        _checked([weights, Hxx, Hux, Huu], len(z), (self._rows,), (n, n), (nu, n), (nu, nu))
        return self._evaluator.second([*self._point(z, v, parameters), weights], [Hxx, Hux, Huu])


class PlanningModel:
    """The model as the solver sees it: past x, the state z may hold the previous input.

    First derivatives are finite wherever the value is. Second ones that are not count as zero.
    """

    def __init__(self, model: Model, size: int) -> None:
        if not model.nx <= size <= model.nx + model.nu:
            raise ValueError(f"z cannot have {size} numbers")
        self._model, self._size = model, size
        dynamics = _evaluator(model, is_output=False)
        self.first_derivatives = NextState(dynamics, model, size, size)
        self.second_derivatives = Curvature(dynamics, model, size, size)

    @cached_property
    def outputs(self) -> Outputs | None:
        """None for a model without outputs. They are compiled when first asked for."""
        ny, model = len(self._model.output_names), self._model
        return Outputs(_evaluator(model, is_output=True), model, self._size, ny) if ny else None

    @cached_property
    def output_curvature(self) -> Curvature | None:
        ny, model = len(self._model.output_names), self._model
        return Curvature(_evaluator(model, is_output=True), model, self._size, ny) if ny else None

    @cached_property
    def f_p(self) -> ca.Function:
        """(z, v, p) to the next z."""
        step = self._model.equations.step.function
        _, v, p = symbols(step)
        z = type(v).sym("z", self._size)
        following = ca.vertcat(step(z[: self._model.nx], v, p), v)[: self._size]
        return ca.Function("f_p", [z, v, p], [following])

    @cached_property
    def f_d(self) -> ca.Function:
        """(z, v) to the next z, at the model's `varying_values`."""
        return with_last_argument(self.f_p, "f_d", self._model.varying_values)


def planning_model(model: Model, size: int) -> PlanningModel:
    """The model for a state z of `size` numbers. Only the first call for a model takes long."""
    return PlanningModel(model, size)


_known: WeakKeyDictionary[Equations, dict[bool, Evaluator]] = WeakKeyDictionary()


def _evaluator(model: Model, is_output: bool) -> Evaluator:
    known = _known.setdefault(model.equations, {})
    if is_output not in known:
        purpose = f"the {'outputs' if is_output else 'Jacobians and Hessians'} of {model.name}"
        stage = Stage(model.equations, is_output)
        known[is_output] = build_evaluator(stage, model.varying_values, purpose)
    return known[is_output]


def _checked(fields: list[Array], count: int, *shapes: tuple[int, ...]) -> list[Array]:
    """Compiled code trusts the layout, so a wrong one must not reach it."""
    for field, shape in zip(fields, shapes, strict=True):
        is_packed = field.shape[-1] <= 1 or field.strides[-1] == field.itemsize
        if field.shape != (count, *shape) or field.dtype != np.float64 or not is_packed:
            raise ValueError(
                f"expected float64 of shape {(count, *shape)} with a contiguous last axis, "
                f"not {field.dtype} of shape {field.shape} with strides {field.strides}"
            )
    return fields
