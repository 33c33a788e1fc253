"""The model and its derivatives along the whole horizon, written straight into the stages."""

import ctypes
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from drnmpc_ros.compiled.c_library import load_library
from drnmpc_ros.problem.problem import Problem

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


def planning_model(problem: Problem) -> ca.Function:
    """f_d as the solver sees it: under rate limits, the state also holds the previous input."""
    model = problem.model
    if not len(problem.constraints.input_change):
        return model.f_d
    z, v = ca.SX.sym("z", model.nx + model.nu), ca.SX.sym("v", model.nu)
    return ca.Function("f_d", [z, v], [ca.vertcat(model.f_d(z[: model.nx], v), v)])


def first_derivatives(f_d: ca.Function) -> ca.Function:
    """(z, v) to f, A and B."""
    z, v = f_d.sx_in()
    f = f_d(z, v)
    return _stage_function([z, v], [f, ca.jacobian(f, z), ca.jacobian(f, v)])


def second_derivatives(f_d: ca.Function) -> ca.Function:
    """(z, v, costate) to the blocks Hxx, Hux and Huu of the Hessian of costateᵀf."""
    z, v = f_d.sx_in()
    nx = z.numel()
    costate = ca.SX.sym("costate", nx)
    H = ca.hessian(ca.dot(costate, f_d(z, v)), ca.vertcat(z, v))[0]
    return _stage_function([z, v, costate], [H[:nx, :nx], H[nx:, :nx], H[nx:, nx:]])


def over_horizon(
    function: ca.Function, fields: Sequence[NDArray[Any]], purpose: str
) -> Callable[[], object]:
    """Return a call that applies `function` to each row of `fields`: inputs, then outputs."""
    generator = ca.CodeGenerator("model")
    generator.add(function)
    source = generator.dump() + _LOOP.format(
        inputs=function.n_in(),
        outputs=function.n_out(),
        integers=function.sz_iw(),
        reals=function.sz_w(),
    )
    library = load_library(source, purpose)
    if library is None:
        return _interpreted(function, fields)
    places = [number for field in fields for number in (field.ctypes.data, field.strides[0])]
    plan = (ctypes.c_longlong * (1 + len(places)))(len(fields[0]), *places)
    # Keeping the interpreter lock spares the control loop a wait for other threads.
    return partial(ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("over_horizon", library)), plan)


def _stage_function(inputs: list[ca.SX], outputs: list[ca.SX]) -> ca.Function:
    # CasADi stores by columns, and the records by rows.
    by_rows = [ca.densify(ca.vec(output.T)) for output in outputs]
    return ca.Function("stage", inputs, ca.cse(by_rows))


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
