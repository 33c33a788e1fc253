"""Large matrices: where they are kept, and expressions over them that are not yet evaluated.

Each place in the code that needs a large result has a static buffer for it. So nothing is
allocated, and the stack stays small. That is safe because kernels keep the interpreter lock and
are not recursive. A mask is kept as ones and zeros.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from drnmpc_ros.compiled.codegen import registers
from drnmpc_ros.compiled.codegen.loops import INDEX, Index, for_chunks, for_tiles, offset, repeat
from drnmpc_ros.compiled.codegen.matrix_type import DOUBLE, LANES, Matrix

Reader = Callable[[Index, Index, int], ir.Value]
"""(row, first column, number of columns) to a vector of those entries."""


class Expression:
    """A matrix whose entries are computed where they are read, so that operations share a loop."""

    def __init__(self, builder: ir.IRBuilder, kind: Matrix, read: Reader) -> None:
        self.builder, self.kind, self.read = builder, kind, read

    def write_to(self, target: "Block") -> None:
        """The expression may read `target` itself, since each entry depends on its own alone."""
        builder, kind, read = self.builder, self.kind, self.reader()

        def write_row(i: Index) -> None:
            for_chunks(builder, kind.width, lambda j, n: target.write(i, j, read(i, j, n)))

        repeat(builder, range(kind.height), write_row)

    def reader(self) -> Reader:
        """Call this outside the loop that reads."""
        return self.read

    def copy(self) -> "Block":
        result = new_block(self.builder, self.kind)
        self.write_to(result)
        return result

    def evaluated(self) -> "Block":
        return self.copy()


class Block(Expression):
    """A matrix at an address, row after row. A constant one keeps its value while it is in use."""

    def __init__(
        self, builder: ir.IRBuilder, kind: Matrix, address: ir.Value, is_constant: bool = False
    ) -> None:
        super().__init__(builder, kind, self._load)
        self.address, self.is_constant = address, is_constant

    def _place(self, i: Index, j: Index, held: ir.Type) -> ir.Value:
        index = offset(self.builder, j, i, self.kind.width)
        place = self.builder.gep(self.address, [index], inbounds=True)
        return self.builder.bitcast(place, held.as_pointer())

    def _load(self, i: Index, j: Index, count: int) -> ir.Value:
        row = self.builder.load(self._place(i, j, ir.VectorType(DOUBLE, count)), align=8)
        return self.builder.fcmp_ordered(">", row, row.type(None)) if self.kind.is_mask else row

    def number(self, i: Index, j: Index) -> ir.Value:
        return self.builder.load(self._place(i, j, DOUBLE), align=8)

    def write(self, i: Index, j: Index, row: ir.Value) -> None:
        if self.kind.is_mask:
            row = self.builder.uitofp(row, ir.VectorType(DOUBLE, row.type.count))
        self.builder.store(row, self._place(i, j, row.type), align=8)

    def write_to(self, target: "Block") -> None:
        count = INDEX(self.kind.height * self.kind.width)
        cgutils.raw_memmove(self.builder, target.address, self.address, count, 8)

    def evaluated(self) -> "Block":
        return self

    def reshaped(self, kind: Matrix) -> "Block":
        return Block(self.builder, kind, self.address, self.is_constant)


class Transposed(Expression):
    """The transpose of a block, which the left side of a product reads as it lies."""

    def __init__(self, source: Block) -> None:
        self.builder, self.source = source.builder, source
        self.kind = Matrix((source.kind.width, source.kind.height), source.kind.is_mask)

    def number(self, i: Index, j: Index) -> ir.Value:
        return self.source.number(j, i)

    def reader(self) -> Reader:
        return self.copy().read

    def write_to(self, target: Block) -> None:
        self.copy().write_to(target)  # The target may be the source.

    def copy(self) -> Block:
        builder, kind, result = self.builder, self.kind, new_block(self.builder, self.kind)
        height, width = min(kind.height, LANES), min(kind.width, LANES)

        def write_tile(i: Index, j: Index) -> None:
            tile = [self.source.read(offset(builder, j, k), i, height) for k in range(width)]
            for k, row in enumerate(registers.transpose(builder, tile)):
                result.write(offset(builder, i, k), j, row)

        def write_rows(i: Index) -> None:
            for_tiles(builder, kind.width, width, lambda j: write_tile(i, j))

        for_tiles(builder, kind.height, height, write_rows)
        return result


def new_block(builder: ir.IRBuilder, kind: Matrix) -> Block:
    """Memory that belongs to this place in the code. Only a small matrix is put on the stack."""
    held = ir.ArrayType(DOUBLE, kind.height * kind.width)
    if kind.in_memory:
        buffer = cgutils.add_global_variable(builder.module, held, "buffer")
        buffer.linkage, buffer.initializer, buffer.align = "internal", held(None), 64
        return Block(builder, kind, buffer.bitcast(DOUBLE.as_pointer()), is_constant=True)
    with builder.goto_entry_block():
        buffer = builder.alloca(held)
    buffer.align = 8 * LANES
    return Block(builder, kind, builder.bitcast(buffer, DOUBLE.as_pointer()), is_constant=True)


def as_expression(builder: ir.IRBuilder, kind: Matrix, value: Any) -> Expression:
    """Any matrix, however it is held."""
    if isinstance(value, Expression):
        return value
    if kind.in_memory:
        return Block(builder, kind, value)
    block = new_block(builder, kind)
    store(block, value)
    return block


def store(target: Block, value: Any) -> None:
    """Write any matrix to the block."""
    if target.kind.in_memory:
        as_expression(target.builder, target.kind, value).write_to(target)
    else:
        for i, row in enumerate(registers.unpack(target.builder, value)):
            target.write(i, 0, row)


def as_result(expression: Expression) -> Any:
    """What an operation returns: a large matrix as it is, and a small one in registers."""
    kind = expression.kind
    if kind.in_memory:
        return expression
    read = expression.reader()
    return registers.pack(expression.builder, [read(i, 0, kind.width) for i in range(kind.height)])
