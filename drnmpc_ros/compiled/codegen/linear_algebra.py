"""Teaches Numba products, transposes, reductions and solves: unrolled if small, else as loops."""

import operator
from functools import partial, reduce
from typing import Any

from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, lower_getattr, type_callable

from drnmpc_ros.compiled.algebra import element, largest, solve, total
from drnmpc_ros.compiled.codegen import blocked, registers
from drnmpc_ros.compiled.codegen.bounds import check_index
from drnmpc_ros.compiled.codegen.elementwise import choice
from drnmpc_ros.compiled.codegen.matrix_type import Matrix, in_memory
from drnmpc_ros.compiled.codegen.memory import Expression, Transposed, as_expression, as_result
from drnmpc_ros.compiled.codegen.registers import Combine, fold, gather, pack, unpack

# Beyond this many operations on rows, unrolled code spills registers and is slow to compile.
_UNROLLED = 48


def _expressions(builder: Any, signature: Any, values: Any) -> list[Expression]:
    return [as_expression(builder, *each) for each in zip(signature.args, values, strict=True)]


@type_callable(operator.matmul)
def _type_matmul(context: Any) -> Any:
    def result_type(a: Any, b: Any) -> Any:
        if isinstance(a, Matrix) and isinstance(b, Matrix) and a.width == b.shape[0]:
            shape = a.shape[:-1] + b.shape[1:]
            return Matrix(shape) if shape else types.float64
        return None

    return result_type


@lower_builtin(operator.matmul, Matrix, Matrix)
def _matmul(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (a, b), result = signature.args, signature.return_type
    if in_memory(a, b, result) or a.height * b.height > _UNROLLED:
        left, right = _expressions(builder, signature, values)
        if len(b.shape) == 2:
            return as_result(blocked.product(left, right, result))
        if len(a.shape) == 2:
            return as_result(blocked.times_vector(left, right, result))
        return blocked.row_dots(left, right, [0])[0]
    rows, others = unpack(builder, values[0]), unpack(builder, values[1])
    if len(b.shape) == 2:
        return pack(builder, registers.product(builder, rows, others))
    terms = [registers.multiply(builder, row, others[0]) for row in rows]
    dots = [fold(builder, registers.add, row) for row in terms]
    return pack(builder, [gather(builder, dots)]) if len(a.shape) == 2 else dots[0]


@infer_getattr
class _MatrixAttributes(AttributeTemplate):
    key = Matrix

    def resolve_T(self, a: Matrix) -> Matrix:
        """Unlike in NumPy, the transpose of a vector is a column: `a.T * b` is an outer product."""
        return Matrix((a.width, a.height), a.is_mask)


@lower_getattr(Matrix, "T")
def _transpose(context: Any, builder: Any, kind: Matrix, value: Any) -> Any:
    result = Matrix((kind.width, kind.height), kind.is_mask)
    if not in_memory(kind, result):
        return pack(builder, registers.transpose(builder, unpack(builder, value)))
    source = as_expression(builder, kind, value).evaluated()
    return as_result(source.reshaped(result) if 1 in result.shape else Transposed(source))


def _is_vector(kind: Any) -> bool:
    return isinstance(kind, Matrix) and len(kind.shape) == 1


@type_callable(element)
def _type_element(context: Any) -> Any:
    return lambda a, index: types.float64 if _is_vector(a) else None


@lower_builtin(element, Matrix, types.Integer)
def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind, index = signature.args[0], context.cast(builder, values[1], signature.args[1], types.intp)
    check_index(context, builder, index, kind.width)
    if kind.in_memory:
        entry = as_expression(builder, kind, values[0]).read(0, index, 1)
        return registers.numbers(builder, entry)[0]
    return builder.extract_element(builder.extract_value(values[0], 0), index)


def _reduction(function: Any, combine: Combine) -> None:
    def result_type(a: Any) -> Any:
        if isinstance(a, Matrix):
            return types.float64 if _is_vector(a) else Matrix([a.width])
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.args[0]
        if not kind.in_memory:
            row = reduce(partial(combine, builder), unpack(builder, values[0]))
            return fold(builder, combine, row) if _is_vector(kind) else pack(builder, [row])
        a = as_expression(builder, kind, values[0])
        if _is_vector(kind):
            return blocked.fold_rows(builder, combine, kind.width, lambda j, n: [a.read(0, j, n)])[
                0
            ]
        return as_result(blocked.fold_columns(combine, a, signature.return_type))

    type_callable(function)(lambda context: result_type)
    lower_builtin(function, Matrix)(lower)


_reduction(total, registers.add)
_reduction(largest, choice(">"))


@type_callable(solve)
def _type_solve(context: Any) -> Any:
    def result_type(a: Any, b: Any) -> Any:
        are_matrices = isinstance(a, Matrix) and isinstance(b, Matrix)
        return b if are_matrices and a.shape == 2 * b.shape[:1] else None

    return result_type


@lower_builtin(solve, Matrix, Matrix)
def _solve(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    a, b = signature.args
    if in_memory(a, b) or a.height**2 > _UNROLLED:
        return as_result(blocked.solve(*_expressions(builder, signature, values)))
    left, right = unpack(builder, values[0]), unpack(builder, values[1])
    if not _is_vector(b):
        return pack(builder, registers.solve(builder, left, right))
    column = registers.solve(builder, left, registers.transpose(builder, right))
    return pack(builder, registers.transpose(builder, column))
