"""Products, reductions and solves of matrices in memory, as loops over tiles of registers."""

from collections.abc import Callable
from functools import partial

from llvmlite import ir

from drnmpc_ros.compiled.codegen.loops import (
    CHUNK,
    Index,
    accumulate,
    at_most,
    for_chunks,
    for_tiles,
    offset,
    repeat,
)
from drnmpc_ros.compiled.codegen.matrix_type import DOUBLE, LANES, LONGEST_IN_REGISTERS, Matrix
from drnmpc_ros.compiled.codegen.memory import Block, Expression, Transposed, new_block
from drnmpc_ros.compiled.codegen.registers import (
    Combine,
    add,
    fold,
    gather,
    inverse_pivot,
    multiply,
    scale,
    spread,
)

# With the operands, this many sums fill AVX2's 16 registers, or NEON's 32 of half the size.
_SUMS = 12


def _even_share(length: int, most: int) -> int:
    """The smallest tile that covers `length` in as few tiles as one of size `most`."""
    return -(-length // -(-length // most))


def product(left: Expression, right: Expression, kind: Matrix) -> Block:
    """left @ right. Tiles overlap at the edges, where they write the same numbers twice."""
    builder, result = left.builder, new_block(left.builder, kind)
    a, b = left if isinstance(left, Transposed) else left.evaluated(), right.evaluated()
    lanes = min(kind.width, LANES)
    across = _even_share(-(-kind.width // lanes), max(_SUMS // kind.height, 3))
    down = _even_share(kind.height, min(_SUMS // across, 8))

    def write_tile(first_row: Index, first_column: Index) -> None:
        rows = [offset(builder, first_row, i) for i in range(down)]
        starts = [offset(builder, first_column, j, lanes) for j in range(across)]
        columns = [at_most(builder, start, kind.width - lanes) for start in starts]

        def add_terms(k: Index, sums: list[ir.Value]) -> list[ir.Value]:
            parts = [b.read(k, j, lanes) for j in columns]
            factors = (spread(builder, a.number(i, k), lanes) for i in rows)
            terms = (multiply(builder, factor, part) for factor in factors for part in parts)
            return [add(builder, *pair) for pair in zip(sums, terms, strict=True)]

        zeros = [ir.VectorType(DOUBLE, lanes)(None)] * (down * across)
        sums = accumulate(builder, range(left.kind.width), zeros, add_terms)
        for n, row in enumerate(sums):
            result.write(rows[n // across], columns[n % across], row)

    def write_columns(j: Index) -> None:
        for_tiles(builder, kind.height, down, lambda i: write_tile(i, j))

    repeat(builder, range(0, kind.width, across * lanes), write_columns)
    return result


def fold_rows(
    builder: ir.IRBuilder,
    combine: Combine,
    width: int,
    read: Callable[[Index, int], list[ir.Value]],
) -> list[ir.Value]:
    """One number for each of the rows, of which `read(first column, count)` gives a part."""
    if width <= LONGEST_IN_REGISTERS:
        return [fold(builder, combine, row) for row in read(0, width)]

    def combined(these: list[ir.Value], those: list[ir.Value]) -> list[ir.Value]:
        return [combine(builder, *pair) for pair in zip(these, those, strict=True)]

    whole = width - width % CHUNK
    starts, first = range(CHUNK, whole, CHUNK), read(0, CHUNK)
    rows = accumulate(builder, starts, first, lambda j, rows: combined(read(j, CHUNK), rows))
    folded = [fold(builder, combine, row) for row in rows]
    if whole == width:
        return folded
    return combined(folded, [fold(builder, combine, row) for row in read(whole, width - whole)])


def row_dots(matrix: Expression, vector: Expression, rows: list[Index]) -> list[ir.Value]:
    """Those entries of matrix @ vector. Neither may be `Transposed`."""
    builder = matrix.builder

    def terms(j: Index, count: int) -> list[ir.Value]:
        part = vector.read(0, j, count)
        return [multiply(builder, matrix.read(i, j, count), part) for i in rows]

    return fold_rows(builder, add, vector.kind.width, terms)


def times_vector(matrix: Expression, vector: Expression, kind: Matrix) -> Block:
    if isinstance(matrix, Transposed):
        return product(vector, matrix.source, kind)
    builder, result, vector = matrix.builder, new_block(matrix.builder, kind), vector.evaluated()
    size = min(kind.width, LANES)

    def write_tile(i: Index) -> None:
        dots = row_dots(matrix, vector, [offset(builder, i, k) for k in range(size)])
        result.write(0, i, gather(builder, dots))

    for_tiles(builder, kind.width, size, write_tile)
    return result


def fold_columns(combine: Combine, matrix: Expression, kind: Matrix) -> Block:
    builder, result, read = matrix.builder, new_block(matrix.builder, kind), matrix.reader()

    def write_chunk(j: Index, count: int) -> None:
        def step(i: Index, so_far: list[ir.Value]) -> list[ir.Value]:
            return [combine(builder, so_far[0], read(i, j, count))]

        rows = range(1, matrix.kind.height)
        result.write(0, j, accumulate(builder, rows, [read(0, j, count)], step)[0])

    for_chunks(builder, kind.width, write_chunk)
    return result


def solve(a: Expression, b: Expression) -> Block:
    """Gauss-Jordan elimination, as in registers."""
    builder, size, left, result = a.builder, a.kind.height, a.copy(), b.copy()
    right = result.reshaped(Matrix((size, 1))) if len(b.kind.shape) == 1 else result

    def set_row(i: Index, value: Callable[[Block, Index, int], ir.Value]) -> None:
        def write(side: Block, j: Index, count: int) -> None:
            side.write(i, j, value(side, j, count))

        for side in (left, right):
            for_chunks(builder, side.kind.width, partial(write, side))

    def eliminate(k: Index, i: Index) -> None:
        with builder.if_then(builder.icmp_signed("!=", i, k)):
            factor = builder.fneg(left.number(i, k))

            def reduced(side: Block, j: Index, n: int) -> ir.Value:
                return add(builder, side.read(i, j, n), scale(builder, factor, side.read(k, j, n)))

            set_row(i, reduced)

    def clear_column(k: Index) -> None:
        inverse = inverse_pivot(builder, left.number(k, k))
        set_row(k, lambda side, j, n: scale(builder, inverse, side.read(k, j, n)))
        repeat(builder, range(size), partial(eliminate, k))

    repeat(builder, range(size), clear_column)
    return result
