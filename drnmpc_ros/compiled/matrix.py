"""Small matrices as Numba values, with their elementwise operations.

Numba's own arrays allocate for each operation and call BLAS, which costs far more than the
arithmetic of a 2 × 2 product. These have their shape in their type and live in SIMD registers,
one vector for each row. They broadcast as NumPy arrays do, and are immutable.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

DOUBLE, INDEX = ir.DoubleType(), ir.IntType(32)
FUSABLE = ("contract",)
Rows = list[ir.Value]


class Matrix(types.Type):
    """The Numba type of a matrix, of a vector (a matrix of one row), or of a mask over either."""

    def __init__(self, shape: Sequence[int], is_mask: bool = False) -> None:
        self.shape, self.is_mask = tuple(shape), is_mask
        self.height, self.width = (1, *shape)[-2:]
        super().__init__(f"{'Mask' if is_mask else 'Matrix'}{self.shape}")

    @property
    def row_type(self) -> ir.VectorType:
        return ir.VectorType(ir.IntType(1) if self.is_mask else DOUBLE, self.width)


@register_model(Matrix)
class _MatrixModel(models.PrimitiveModel):
    def __init__(self, manager: Any, matrix: Matrix) -> None:
        super().__init__(manager, matrix, ir.ArrayType(matrix.row_type, matrix.height))


def unpack(builder: ir.IRBuilder, value: ir.Value) -> Rows:
    return [builder.extract_value(value, i) for i in range(value.type.count)]


def gather(builder: ir.IRBuilder, numbers: Sequence[ir.Value]) -> ir.Value:
    """One row holding these numbers."""
    row = ir.VectorType(numbers[0].type, len(numbers))(ir.Undefined)
    for j, number in enumerate(numbers):
        row = builder.insert_element(row, number, INDEX(j))
    return row


def spread(builder: ir.IRBuilder, row: ir.Value, j: int, width: int) -> ir.Value:
    """A row of `width` copies of row[j]."""
    return builder.shuffle_vector(row, row, ir.VectorType(INDEX, width)([j] * width))


def call_llvm(builder: ir.IRBuilder, name: str, row: ir.Value) -> ir.Value:
    signature = ir.FunctionType(row.type, [row.type])
    name = f"llvm.{name}.v{row.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), [row])


def _broadcast(context: Any, builder: Any, kind: Any, value: ir.Value, result: Matrix) -> Rows:
    if isinstance(kind, Matrix):
        rows = unpack(builder, value)
    else:
        rows = [gather(builder, [context.cast(builder, value, kind, types.float64)])]
    if rows[0].type.count != result.width:
        rows = [spread(builder, row, 0, result.width) for row in rows]
    return rows * (result.height // len(rows))


def _elementwise(function: Any, arity: int, emit: Callable[..., Any], mask: bool = False) -> None:
    """Teach Numba `function` for matrices and numbers; `emit` computes one row of the result."""

    def result_type(*kinds: Any) -> Matrix | None:
        shapes = [kind.shape for kind in kinds if isinstance(kind, Matrix)]
        known = all(isinstance(kind, Matrix | types.Float | types.Integer) for kind in kinds)
        return Matrix(np.broadcast_shapes(*shapes), mask) if shapes and known else None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
        operands = [
            _broadcast(context, builder, kind, value, signature.return_type)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        rows = [emit(builder, *row) for row in zip(*operands, strict=True)]
        return cgutils.pack_array(builder, rows)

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


def where(mask: Any, a: Any, b: Any) -> Any:
    return np.where(mask, a, b)


def maximum(a: Any, b: Any) -> Any:
    """In a kernel, `b` where either is NaN."""
    return np.maximum(a, b)


def minimum(a: Any, b: Any) -> Any:
    """In a kernel, `b` where either is NaN."""
    return np.minimum(a, b)


def sqrt(a: Any) -> Any:
    return np.sqrt(a)


def rint(a: Any) -> Any:
    return np.rint(a)


def _arithmetic(instruction: str) -> Callable[..., ir.Value]:
    return lambda builder, a, b: getattr(builder, instruction)(a, b, flags=FUSABLE)


def _comparison(symbol: str) -> Callable[..., ir.Value]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def choice(symbol: str) -> Callable[..., ir.Value]:
    """Emits `a if a <symbol> b else b`."""
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


for _name in ("add", "sub", "mul"):
    _elementwise(getattr(operator, _name), 2, _arithmetic(f"f{_name}"))
    _elementwise(getattr(operator, f"i{_name}"), 2, _arithmetic(f"f{_name}"))
_elementwise(operator.truediv, 2, _arithmetic("fdiv"))
_elementwise(operator.gt, 2, _comparison(">"), mask=True)
_elementwise(operator.eq, 2, _comparison("=="), mask=True)
_elementwise(maximum, 2, choice(">"))
_elementwise(minimum, 2, choice("<"))
_elementwise(where, 3, lambda builder, mask, a, b: builder.select(mask, a, b))
_elementwise(operator.neg, 1, lambda builder, a: builder.fneg(a))
_elementwise(abs, 1, lambda builder, a: call_llvm(builder, "fabs", a))
_elementwise(sqrt, 1, lambda builder, a: call_llvm(builder, "sqrt", a))
_elementwise(rint, 1, lambda builder, a: call_llvm(builder, "rint", a))
