"""The bounds checks of the checked mode. In the normal mode, nothing is emitted.

A violation ends the process, as in sanitized C, because a controller would catch an exception.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from drnmpc_ros.compiled.checked import IS_CHECKED
from drnmpc_ros.compiled.codegen.loops import INDEX

_BYTES = ir.IntType(8).as_pointer()
_STANDARD_ERROR = ir.IntType(32)(2)


def check_index(context: Any, builder: Any, index: ir.Value, length: int) -> None:
    if IS_CHECKED:
        _abort_if(context, builder, builder.icmp_unsigned(">=", index, INDEX(length)), index)


def check_struct(context: Any, builder: Any, first: ir.Value, index: ir.Value, size: int) -> None:
    """Structs 0 to `index`, of `size` bytes each, must lie in one live allocation."""
    if not IS_CHECKED:
        return
    # Negative indices count as large. Below this limit, the number of bytes cannot overflow.
    is_wild = builder.icmp_unsigned(">", index, INDEX(2**36 // size))
    _abort_if(context, builder, builder.or_(is_wild, cgutils.is_null(builder, first)), index)
    signature = ir.FunctionType(_BYTES, [_BYTES, INDEX])
    find = cgutils.get_or_insert_function(builder.module, signature, "__asan_region_is_poisoned")
    length = builder.mul(builder.add(index, INDEX(1)), INDEX(size))
    _abort_if(
        context, builder, cgutils.is_not_null(builder, builder.call(find, [first, length])), index
    )


def _abort_if(context: Any, builder: Any, condition: ir.Value, index: ir.Value) -> None:
    place = f"{builder.location.filename}:{builder.location.line}".replace("%", "%%")
    with cgutils.if_unlikely(builder, condition):
        module, text = builder.module, f"{place}: index %lld is out of bounds in a kernel\n"
        signature = ir.FunctionType(ir.IntType(32), [ir.IntType(32), _BYTES], var_arg=True)
        message = context.insert_const_bytes(module, text.encode() + b"\0")
        report = cgutils.get_or_insert_function(module, signature, "dprintf")
        builder.call(report, [_STANDARD_ERROR, message, index])
        builder.call(
            cgutils.get_or_insert_function(module, ir.FunctionType(ir.VoidType(), []), "abort"), []
        )
