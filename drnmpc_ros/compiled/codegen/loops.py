"""Loops whose length is known when they are generated. Indices are ints or LLVM values."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir

from drnmpc_ros.compiled.codegen.matrix_type import LANES, LONGEST_IN_REGISTERS

INDEX = ir.IntType(64)
CHUNK = 2 * LANES
Index = Any


def offset(builder: ir.IRBuilder, start: Index, steps: Index, stride: int = 1) -> ir.Value:
    """start + steps · stride."""
    if isinstance(start, int) and isinstance(steps, int):
        return INDEX(start + steps * stride)
    start, steps = (INDEX(each) if isinstance(each, int) else each for each in (start, steps))
    return builder.add(start, builder.mul(steps, INDEX(stride), flags=["nsw"]), flags=["nsw"])


def at_most(builder: ir.IRBuilder, index: ir.Value, limit: int) -> ir.Value:
    return builder.select(builder.icmp_signed("<", index, INDEX(limit)), index, INDEX(limit))


def accumulate(
    builder: ir.IRBuilder,
    indices: range,
    initial: list[ir.Value],
    step: Callable[[ir.Value, list[ir.Value]], list[ir.Value]],
) -> list[ir.Value]:
    """Emit `values = step(index, values)` for each index, and return the last values."""
    if len(indices) <= 1:
        return step(INDEX(indices[0]), initial) if indices else initial
    before, body = builder.block, builder.append_basic_block("loop")
    builder.branch(body)
    builder.position_at_end(body)
    first = [INDEX(indices[0]), *initial]
    index, *values = carried = [builder.phi(value.type) for value in first]
    results = step(index, values)
    following = builder.add(index, INDEX(indices.step), flags=["nsw"])
    for phi, start, result in zip(carried, first, [following, *results], strict=True):
        phi.add_incoming(start, before)
        phi.add_incoming(result, builder.block)
    after = builder.append_basic_block("after_loop")
    builder.cbranch(builder.icmp_signed("<", following, INDEX(indices.stop)), body, after)
    builder.position_at_end(after)
    return results


def repeat(builder: ir.IRBuilder, indices: range, body: Callable[[ir.Value], object]) -> None:
    """Emit `body(index)` for each index."""

    def step(index: ir.Value, nothing: list[ir.Value]) -> list[ir.Value]:
        body(index)
        return nothing

    accumulate(builder, indices, [], step)


def for_chunks(builder: ir.IRBuilder, width: int, body: Callable[[Index, int], object]) -> None:
    """Emit `body(first column, number of columns)` so that each column is visited once."""
    whole = width - width % CHUNK if width > LONGEST_IN_REGISTERS else 0
    repeat(builder, range(0, whole, CHUNK), lambda j: body(j, CHUNK))
    if whole < width:
        body(whole, width - whole)


def for_tiles(
    builder: ir.IRBuilder, length: int, size: int, body: Callable[[ir.Value], object]
) -> None:
    """Emit `body(start)` for tiles of one size. The last is moved back to end at `length`."""
    repeat(builder, range(0, length, size), lambda i: body(at_most(builder, i, length - size)))
