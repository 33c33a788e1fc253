"""Structured NumPy arrays as kernels see them: pointers whose fields are attributes.

A field is a number, a small matrix, or a pointer to further structs, which are indexed without
a check of bounds. Whoever stores such a pointer keeps its array alive.
"""

import hashlib
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    models,
    register_model,
    type_callable,
    unbox,
)

from drnmpc_ros.compiled.matrix import Matrix, unpack

_OFFSET = ir.IntType(64)


def struct(**fields: Any) -> np.dtype[Any]:
    """A layout. A field is `float`, `int`, the shape of a matrix, or the layout it points to."""

    def field_type(kind: Any) -> Any:
        if isinstance(kind, np.dtype):
            return np.dtype(np.uint64, metadata={"points_to": kind})
        return {float: np.float64, int: np.int64}.get(kind, (np.float64, kind))

    return np.dtype([(name, field_type(kind)) for name, kind in fields.items()])


class Pointer(types.Type):
    """The Numba type of a pointer to structs of one layout."""

    def __init__(self, layout: np.dtype[Any]) -> None:
        self.size = layout.itemsize
        self.fields = {
            name: (_numba_type(field[0]), field[1]) for name, field in (layout.fields or {}).items()
        }
        super().__init__(f"Struct_{hashlib.sha256(repr(self.fields).encode()).hexdigest()[:16]}")


def _numba_type(field: np.dtype[Any]) -> Any:
    if field.metadata:
        return Pointer(field.metadata["points_to"])
    return Matrix(field.shape) if field.shape else from_dtype(field)


register_model(Pointer)(models.OpaqueModel)


@unbox(Pointer)
def _from_address(kind: Pointer, address: ir.Value, c: Any) -> NativeValue:
    return NativeValue(c.pyapi.long_as_voidptr(address))


@type_callable(operator.getitem)
def _type_index(context: Any) -> Any:
    return lambda structs, index: structs if isinstance(structs, Pointer) else None


@lower_builtin(operator.getitem, Pointer, types.Integer)
def _index(context: Any, builder: Any, signature: Any, values: Any) -> ir.Value:
    offset = builder.mul(values[1], _OFFSET(signature.args[0].size))
    return builder.gep(values[0], [offset], inbounds=True)


@infer_getattr
class _Fields(AttributeTemplate):
    key = Pointer

    def generic_resolve(self, pointer: Pointer, name: str) -> Any:
        return pointer.fields[name][0] if name in pointer.fields else None


def _places(context: Any, builder: Any, base: ir.Value, kind: Any, offset: int) -> list[ir.Value]:
    """Where the field is: one place for each row of a matrix."""
    held, offsets = context.get_value_type(kind), [offset]
    if isinstance(kind, Matrix):
        held, offsets = kind.row_type, [offset + 8 * kind.width * i for i in range(kind.height)]
    places = [builder.gep(base, [_OFFSET(each)], inbounds=True) for each in offsets]
    return [builder.bitcast(place, held.as_pointer()) for place in places]


@lower_getattr_generic(Pointer)
def _read(context: Any, builder: Any, pointer: Pointer, base: ir.Value, name: str) -> ir.Value:
    kind, offset = pointer.fields[name]
    parts = [builder.load(at, align=8) for at in _places(context, builder, base, kind, offset)]
    return cgutils.pack_array(builder, parts) if isinstance(kind, Matrix) else parts[0]


@lower_setattr_generic(Pointer)
def _write(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, offset = signature.args[0].fields[name]
    value = context.cast(builder, values[1], signature.args[1], kind)
    parts = unpack(builder, value) if isinstance(kind, Matrix) else [value]
    for part, at in zip(parts, _places(context, builder, values[0], kind, offset), strict=True):
        builder.store(part, at, align=8)
