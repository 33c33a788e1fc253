"""The model and its derivatives along the whole horizon, written straight into the stages."""

import ctypes
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from drnmpc_ros.compiled.c_library import load_library
from drnmpc_ros.problem.models.model import Model

_LOOP = """
void over_horizon(const long long* plan) {{
  const double* arg[{inputs}];
  double* res[{outputs}];
  casadi_int iw[{integers} + 1];
  double work[{reals} + 1];
  /* plan: the number of steps, then the address and the stride of each field. */
  const long long* field = plan + 1;
  for (long long i = 0; i < plan[0]; ++i) {{
    for (int k = 0; k < {inputs}; ++k)
      arg[k] = (const double*)(field[2 * k] + i * field[2 * k + 1]);
    for (int k = 0; k < {outputs}; ++k)
      res[k] = (double*)(field[2 * ({inputs} + k)] + i * field[2 * ({inputs} + k) + 1]);
    stage(arg, res, iw, work, 0);
  }}
}}
"""


class StageFunction:
    """A function of one step, compiled to C if that is possible."""

    def __init__(self, inputs: list[ca.SX], outputs: list[ca.SX], purpose: str) -> None:
        # CasADi stores by columns, and the structs by rows.
        by_rows = [ca.densify(ca.vec(output.T)) for output in outputs]
        function = self._function = ca.Function("stage", inputs, ca.cse(by_rows))
        generator = ca.CodeGenerator("model")
        generator.add(function)
        loop = _LOOP.format(
            inputs=len(inputs),
            outputs=len(outputs),
            integers=function.sz_iw(),
            reals=function.sz_w(),
        )
        self._library = load_library(generator.dump() + loop, purpose)

    def over_horizon(self, *fields: NDArray[Any]) -> Callable[[], object]:
        """Return a call that applies it to each row of `fields`: the inputs, then the outputs."""
        if self._library is None:
            return _interpreted(self._function, fields)
        places = [number for field in fields for number in (field.ctypes.data, field.strides[0])]
        plan = (ctypes.c_longlong * (1 + len(places)))(len(fields[0]), *places)
        # Keeping the interpreter lock spares the control loop a wait for other threads.
        loop = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("over_horizon", self._library))
        return partial(loop, plan)


class PlanningModel:
    """f_d as the solver sees it: under rate limits, the state also holds the previous input."""

    def __init__(self, model: Model, size: int) -> None:
        z, v, costate = ca.SX.sym("z", size), ca.SX.sym("v", model.nu), ca.SX.sym("costate", size)
        f = ca.vertcat(model.f_d(z[: model.nx], v), v)[:size]
        self.f_d = ca.Function("f_d", [z, v], [f])
        self.first_derivatives = StageFunction(
            [z, v], [f, ca.jacobian(f, z), ca.jacobian(f, v)], f"the Jacobians of {model.name}"
        )
        """(z, v) to f, A and B."""
        H = ca.hessian(ca.dot(costate, f), ca.vertcat(z, v))[0]
        blocks = [H[:size, :size], H[size:, :size], H[size:, size:]]
        self.second_derivatives = StageFunction(
            [z, v, costate], blocks, f"the Hessians of {model.name}"
        )
        """(z, v, costate) to the blocks Hxx, Hux and Huu of the Hessian of costateᵀf."""


_known: WeakKeyDictionary[Model, dict[int, PlanningModel]] = WeakKeyDictionary()


def planning_model(model: Model, size: int) -> PlanningModel:
    """Differentiating is slow, so the result is kept for as long as the model is."""
    by_size = _known.setdefault(model, {})
    if size not in by_size:
        by_size[size] = PlanningModel(model, size)
    return by_size[size]


def _interpreted(function: ca.Function, fields: Sequence[NDArray[Any]]) -> Callable[[], None]:
    mapped: Any = function.map(len(fields[0]))  # CasADi's stubs misstate its buffers.
    buffer, evaluate = mapped.buffer()
    pairs = [(field, np.zeros(field.shape)) for field in fields]
    inputs, outputs = pairs[: function.n_in()], pairs[function.n_in() :]
    for index, (_, packed) in enumerate(inputs):
        buffer.set_arg(index, packed.data)
    for index, (_, packed) in enumerate(outputs):
        buffer.set_res(index, packed.data)

    def call(kept_alive: object = buffer) -> None:
        for field, packed in inputs:
            packed[...] = field
        evaluate()
        for field, packed in outputs:
            field[...] = packed

    return call
