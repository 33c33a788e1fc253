"""Unrolled operations on small matrices, each a list of rows that are LLVM vectors."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce

from llvmlite import ir
from numba.core import cgutils

from drnmpc_ros.compiled.codegen.matrix_type import DOUBLE, LANES

FUSABLE = ("contract",)
Rows = list[ir.Value]
Combine = Callable[[ir.IRBuilder, ir.Value, ir.Value], ir.Value]
_LANE = ir.IntType(32)


def unpack(builder: ir.IRBuilder, value: ir.Value) -> Rows:
    return [builder.extract_value(value, i) for i in range(value.type.count)]


def pack(builder: ir.IRBuilder, rows: Rows) -> ir.Value:
    return cgutils.pack_array(builder, rows)


def numbers(builder: ir.IRBuilder, row: ir.Value) -> list[ir.Value]:
    return [builder.extract_element(row, _LANE(j)) for j in range(row.type.count)]


def gather(builder: ir.IRBuilder, entries: Sequence[ir.Value]) -> ir.Value:
    """One row holding these numbers."""
    row = ir.VectorType(entries[0].type, len(entries))(ir.Undefined)
    for j, number in enumerate(entries):
        row = builder.insert_element(row, number, _LANE(j))
    return row


def pick(builder: ir.IRBuilder, row: ir.Value, columns: Sequence[int]) -> ir.Value:
    """A row of the numbers in those columns."""
    return builder.shuffle_vector(row, row, _lanes(tuple(columns)))


@cache
def _lanes(columns: tuple[int, ...]) -> ir.Constant:
    return ir.VectorType(_LANE, len(columns))(list(columns))


def spread(builder: ir.IRBuilder, number: ir.Value, width: int) -> ir.Value:
    """A row of `width` copies of the number."""
    return pick(builder, gather(builder, [number]), [0] * width)


def add(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fadd(a, b, flags=FUSABLE)


def multiply(builder: ir.IRBuilder, a: ir.Value, b: ir.Value) -> ir.Value:
    return builder.fmul(a, b, flags=FUSABLE)


def scale(builder: ir.IRBuilder, factor: ir.Value, row: ir.Value) -> ir.Value:
    return multiply(builder, spread(builder, factor, row.type.count), row)


def fold(builder: ir.IRBuilder, combine: Combine, row: ir.Value) -> ir.Value:
    """Combine the numbers of a row: whole registers first, then half against half."""
    count = row.type.count
    if count == 1:
        return builder.extract_element(row, _LANE(0))
    size = LANES if count > LANES else count // 2
    whole = count - count % size
    parts = [pick(builder, row, range(start, start + size)) for start in range(0, whole, size)]
    folded = fold(builder, combine, reduce(partial(combine, builder), parts))
    if whole == count:
        return folded
    return combine(builder, folded, fold(builder, combine, pick(builder, row, range(whole, count))))


def transpose(builder: ir.IRBuilder, rows: Rows) -> Rows:
    entries = [numbers(builder, row) for row in rows]
    return [gather(builder, column) for column in zip(*entries, strict=True)]


def product(builder: ir.IRBuilder, left: Rows, right: Rows) -> Rows:
    def combination(weights: ir.Value) -> ir.Value:
        terms = [
            multiply(builder, pick(builder, weights, [k] * row.type.count), row)
            for k, row in enumerate(right)
        ]
        return reduce(partial(add, builder), terms)

    return [combination(weights) for weights in left]


def inverse_pivot(builder: ir.IRBuilder, pivot: ir.Value) -> ir.Value:
    """1 / pivot, or NaN unless the pivot is positive."""
    positive = builder.fcmp_ordered(">", pivot, DOUBLE(0))
    return builder.select(positive, builder.fdiv(DOUBLE(1), pivot), DOUBLE(math.nan))


def solve(builder: ir.IRBuilder, left: Rows, right: Rows) -> Rows:
    """Gauss-Jordan elimination; a definite matrix needs no pivoting."""
    left, right = list(left), list(right)
    for k in range(len(left)):
        inverse = inverse_pivot(builder, builder.extract_element(left[k], _LANE(k)))
        left[k], right[k] = scale(builder, inverse, left[k]), scale(builder, inverse, right[k])
        for i in (*range(k), *range(k + 1, len(left))):
            factor = builder.fneg(builder.extract_element(left[i], _LANE(k)))
            left[i] = add(builder, left[i], scale(builder, factor, left[k]))
            right[i] = add(builder, right[i], scale(builder, factor, right[k]))
    return right
