"""Teaches Numba the elementwise operations on matrices, which broadcast as in NumPy."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from drnmpc_ros.compiled.codegen import registers
from drnmpc_ros.compiled.codegen.loops import Index
from drnmpc_ros.compiled.codegen.matrix_type import Matrix
from drnmpc_ros.compiled.codegen.memory import Expression, Reader, as_expression
from drnmpc_ros.compiled.matrix import maximum, minimum, rint, sqrt, where

Emit = Callable[..., ir.Value]


def _reader(context: Any, builder: Any, kind: Any, value: Any, result: Matrix) -> Reader:
    """Reads an operand as if it had the shape of the result."""
    if not isinstance(kind, Matrix):
        number = context.cast(builder, value, kind, types.float64)
        return lambda i, j, count: registers.spread(builder, number, count)
    if result.in_memory:
        read = as_expression(builder, kind, value).reader()
    else:

        def read(i: Index, j: Index, count: int, /) -> ir.Value:
            return builder.extract_value(value, i)

    def broadcast(i: Index, j: Index, count: int) -> ir.Value:
        i = i if kind.height > 1 else 0
        if kind.width == result.width:
            return read(i, j, count)
        return registers.pick(builder, read(i, 0, 1), [0] * count)

    return broadcast


def _elementwise(function: Any, arity: int, emit: Emit, mask: bool = False) -> None:
    """Teach Numba `function` for matrices and numbers; `emit` computes one row of the result."""

    def result_type(*kinds: Any) -> Matrix | None:
        shapes = [kind.shape for kind in kinds if isinstance(kind, Matrix)]
        known = all(isinstance(kind, Matrix | types.Float | types.Integer) for kind in kinds)
        return Matrix(np.broadcast_shapes(*shapes), mask) if shapes and known else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result, operands = signature.return_type, zip(signature.args, values, strict=True)
        readers = [_reader(context, builder, *operand, result) for operand in operands]

        def read(i: Index, j: Index, count: int) -> ir.Value:
            return emit(builder, *(reader(i, j, count) for reader in readers))

        if result.in_memory:
            return Expression(builder, result, read)
        return registers.pack(builder, [read(i, 0, result.width) for i in range(result.height)])

    typers = {
        1: lambda a: result_type(a),
        2: lambda a, b: result_type(a, b),
        3: lambda a, b, c: result_type(a, b, c),
    }
    type_callable(function)(lambda context: typers[arity])
    if arity == 2:
        for kinds in ((Matrix, Matrix), (Matrix, types.Number), (types.Number, Matrix)):
            lower_builtin(function, *kinds)(lower)
    else:
        lower_builtin(function, Matrix, *[types.Any] * (arity - 1))(lower)


def _arithmetic(instruction: str) -> Emit:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=registers.FUSABLE)


def _comparison(symbol: str) -> Emit:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def choice(symbol: str) -> Emit:
    """Emits `a if a <symbol> b else b`."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _intrinsic(name: str) -> Emit:
    def emit(builder: ir.IRBuilder, row: ir.Value) -> ir.Value:
        signature, symbol = (
            ir.FunctionType(row.type, [row.type]),
            f"llvm.{name}.v{row.type.count}f64",
        )
        return builder.call(
            cgutils.get_or_insert_function(builder.module, signature, symbol), [row]
        )

    return emit


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _elementwise(getattr(operator, _name), 2, _arithmetic(_instruction))
    _elementwise(getattr(operator, f"i{_name}"), 2, _arithmetic(_instruction))
for _name, _symbol in {"gt": ">", "ge": ">=", "lt": "<", "le": "<=", "eq": "=="}.items():
    _elementwise(getattr(operator, _name), 2, _comparison(_symbol), mask=True)
_elementwise(maximum, 2, choice(">"))
_elementwise(minimum, 2, choice("<"))
_elementwise(where, 3, lambda builder, mask, a, b: builder.select(mask, a, b))
_elementwise(operator.neg, 1, lambda builder, a: builder.fneg(a))
_elementwise(abs, 1, _intrinsic("fabs"))
_elementwise(sqrt, 1, _intrinsic("sqrt"))
_elementwise(rint, 1, _intrinsic("rint"))
