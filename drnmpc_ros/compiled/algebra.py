"""Products, transposes, reductions and solves of small matrices, in kernels."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_builtin, lower_getattr, type_callable

from drnmpc_ros.compiled.matrix import (
    DOUBLE,
    FUSABLE,
    INDEX,
    Matrix,
    Rows,
    choice,
    gather,
    spread,
    unpack,
)

# A product with more row operations than this is a loop: unrolled, it would spill registers.
_UNROLLED = 48


def _add(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fadd(a, b, flags=FUSABLE)


def _numbers(builder: ir.IRBuilder, row: ir.Value) -> list[ir.Value]:
    return [builder.extract_element(row, INDEX(j)) for j in range(row.type.count)]


def _fold(builder: ir.IRBuilder, combine: Callable[..., ir.Value], row: ir.Value) -> ir.Value:
    """Combine the numbers of a row, half against half."""
    half = row.type.count // 2
    if not half:
        return builder.extract_element(row, INDEX(0))
    picks = (ir.VectorType(INDEX, half)(list(range(start, start + half))) for start in (0, half))
    halves = [builder.shuffle_vector(row, row, pick) for pick in picks]
    folded = _fold(builder, combine, combine(builder, *halves))
    if row.type.count % 2:
        return combine(builder, folded, builder.extract_element(row, INDEX(2 * half)))
    return folded


def _combination(builder: ir.IRBuilder, weights: list[ir.Value], rows: Rows) -> ir.Value:
    """Σ weights[k] · rows[k]."""
    width = rows[0].type.count
    terms = [
        builder.fmul(spread(builder, gather(builder, [weight]), 0, width), row, flags=FUSABLE)
        for weight, row in zip(weights, rows, strict=True)
    ]
    return reduce(partial(_add, builder), terms)


def _product(builder: ir.IRBuilder, left: ir.Value, right: Rows) -> ir.Value:
    height = left.type.count
    if height == 1 or height * len(right) <= _UNROLLED:
        rows = [_combination(builder, _numbers(builder, r), right) for r in unpack(builder, left)]
        return cgutils.pack_array(builder, rows)
    weights = cgutils.alloca_once(builder, left.type)
    result = cgutils.alloca_once(builder, ir.ArrayType(right[0].type, height))
    builder.store(left, weights)
    with cgutils.for_range(builder, INDEX(height)) as loop:
        first = builder.bitcast(builder.gep(weights, [INDEX(0), loop.index]), DOUBLE.as_pointer())
        numbers = [builder.load(builder.gep(first, [INDEX(k)])) for k in range(len(right))]
        row = _combination(builder, numbers, right)
        builder.store(row, builder.gep(result, [INDEX(0), loop.index]))
    return builder.load(result)


@type_callable(operator.matmul)
def _type_matmul(context: Any) -> Any:
    def result_type(a: Any, b: Any) -> Any:
        if isinstance(a, Matrix) and isinstance(b, Matrix) and a.width == b.shape[0]:
            shape = a.shape[:-1] + b.shape[1:]
            return Matrix(shape) if shape else types.float64
        return None

    return result_type


@lower_builtin(operator.matmul, Matrix, Matrix)
def _matmul(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
    (a, b), right = signature.args, unpack(builder, values[1])
    if len(b.shape) == 2:
        return _product(builder, values[0], right)
    terms = [builder.fmul(row, right[0], flags=FUSABLE) for row in unpack(builder, values[0])]
    dots = [_fold(builder, _add, row) for row in terms]
    return cgutils.pack_array(builder, [gather(builder, dots)]) if len(a.shape) == 2 else dots[0]


@infer_getattr
class _MatrixAttributes(AttributeTemplate):
    key = Matrix

    def resolve_T(self, a: Matrix) -> Matrix:
        """Unlike in NumPy, the transpose of a vector is a column: `a.T * b` is an outer product."""
        return Matrix((a.width, a.height))


@lower_getattr(Matrix, "T")
def _transpose(context: Any, builder: Any, kind: Matrix, value: ir.Value) -> ir.Value:
    numbers = [_numbers(builder, row) for row in unpack(builder, value)]
    columns = [gather(builder, column) for column in zip(*numbers, strict=True)]
    return cgutils.pack_array(builder, columns)


@intrinsic
def element(typing: Any, a: Matrix, index: Any) -> Any:
    """One number of a vector."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
        return builder.extract_element(builder.extract_value(values[0], 0), values[1])

    return types.float64(a, index), emit


def _reduction(combine: Callable[..., ir.Value]) -> Any:
    @intrinsic
    def reduction(typing: Any, a: Matrix) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
            row = reduce(partial(combine, builder), unpack(builder, values[0]))
            if len(a.shape) == 2:
                return cgutils.pack_array(builder, [row])
            return _fold(builder, combine, row)

        return (Matrix([a.width]) if len(a.shape) == 2 else types.float64)(a), emit

    return reduction


total = _reduction(_add)
"""The sum of a vector, or of each column of a matrix."""
largest = _reduction(choice(">"))
"""The maximum of a vector, or of each column of a matrix. It may pass over NaN."""


@intrinsic
def solve(typing: Any, a: Matrix, b: Matrix) -> Any:
    """a⁻¹ b for a symmetric `a`, or NaN if `a` is not positive definite."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
        left, right = unpack(builder, values[0]), unpack(builder, values[1])
        if len(b.shape) == 1:
            right = [gather(builder, [number]) for number in _numbers(builder, right[0])]

        def scaled(row: ir.Value, factor: ir.Value) -> ir.Value:
            return _combination(builder, [factor], [row])

        for k in range(a.height):  # Gauss-Jordan; a definite matrix needs no pivoting.
            pivot = builder.extract_element(left[k], INDEX(k))
            positive = builder.fcmp_ordered(">", pivot, DOUBLE(0))
            inverse = builder.select(positive, builder.fdiv(DOUBLE(1), pivot), DOUBLE(math.nan))
            left[k], right[k] = scaled(left[k], inverse), scaled(right[k], inverse)
            for i in set(range(a.height)) - {k}:
                factor = builder.fneg(builder.extract_element(left[i], INDEX(k)))
                left[i] = _add(builder, left[i], scaled(left[k], factor))
                right[i] = _add(builder, right[i], scaled(right[k], factor))
        if len(b.shape) == 1:
            right = [gather(builder, [_numbers(builder, row)[0] for row in right])]
        return cgutils.pack_array(builder, right)

    return b(a, b), emit
