"""Matrices as Numba values.

Numba's own arrays allocate for each operation and call BLAS, which costs far more than the
arithmetic of a 2 × 2 product. These have their shape in their type, and are immutable. A small one
lives in SIMD registers, and its operations are unrolled. That would take minutes to compile for a
large one, which therefore lives in memory and is worked on by loops.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

DOUBLE = ir.DoubleType()
LANES = 4
"""The numbers in one AVX2 register. LLVM uses two registers for them on NEON."""
LONGEST_IN_REGISTERS, MOST_REGISTERS = 16, 32


class Matrix(types.Type):
    """The Numba type of a matrix, of a vector (a matrix of one row), or of a mask over either."""

    def __init__(self, shape: Sequence[int], is_mask: bool = False) -> None:
        self.shape, self.is_mask = tuple(shape), is_mask
        self.height, self.width = (1, *shape)[-2:]
        registers = self.height * -(-self.width // LANES)
        self.in_memory = max(shape) > LONGEST_IN_REGISTERS or registers > MOST_REGISTERS
        super().__init__(f"{'Mask' if is_mask else 'Matrix'}{self.shape}")

    @property
    def row_type(self) -> ir.VectorType:
        return ir.VectorType(ir.IntType(1) if self.is_mask else DOUBLE, self.width)


@register_model(Matrix)
class _MatrixModel(models.PrimitiveModel):
    def __init__(self, manager: Any, matrix: Matrix) -> None:
        rows = ir.ArrayType(matrix.row_type, matrix.height)
        super().__init__(manager, matrix, DOUBLE.as_pointer() if matrix.in_memory else rows)


def in_memory(*kinds: Any) -> bool:
    """Whether any of these Numba types is that of a matrix in memory."""
    return any(isinstance(kind, Matrix) and kind.in_memory for kind in kinds)
