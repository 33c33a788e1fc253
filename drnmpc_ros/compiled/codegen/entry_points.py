"""Kernels as functions that CPython can call with the address of a struct."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target

from drnmpc_ros.compiled.codegen.functions import link_into, translate_kernel
from drnmpc_ros.compiled.codegen.pointers import Pointer
from drnmpc_ros.compiled.kernel import Kernel
from drnmpc_ros.compiled.machine_code import ENTRY_POINT

_OBJECT = ir.IntType(8).as_pointer()


def translate(
    kernels: Sequence[Kernel], layout: np.dtype[Any]
) -> tuple[binding.ModuleRef, list[str]]:
    """One unoptimised module of the kernels and all that they call, and its entry points."""
    with _without_garbage_collection():
        results = [translate_kernel(each, (Pointer(layout),)) for each in kernels]
    names = [ENTRY_POINT.format(n) for n in range(len(kernels))]
    wrappers = cpu_target.target_context.create_module("kernels")
    for name, result in zip(names, results, strict=True):
        function = ir.Function(wrappers, ir.FunctionType(_OBJECT, [_OBJECT, _OBJECT]), name)
        _wrap(function, result.fndesc)
    module = binding.parse_assembly(str(wrappers))
    link_into(module, [result.library for result in results])
    module.verify()
    return module, names


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Numba makes millions of objects that stay alive, and the collector would scan them often."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _wrap(wrapper: ir.Function, callee: Any) -> None:
    context, builder = cpu_target.target_context, ir.IRBuilder(wrapper.append_basic_block())
    python = context.get_python_api(builder)

    def refuse_if(condition: ir.Value, text: str) -> None:
        with cgutils.if_unlikely(builder, condition):
            python.err_set_string("PyExc_RuntimeError", f"the kernel {callee.qualname} {text}")
            builder.ret(_OBJECT(None))

    address = python.long_as_voidptr(wrapper.args[1])
    refuse_if(cgutils.is_null(builder, address), "needs the address of a struct")
    function = context.declare_function(wrapper.module, callee)
    status, result = context.call_conv.call_function(
        builder, function, callee.restype, callee.argtypes, [address]
    )
    refuse_if(status.is_error, "raised an exception")
    builder.ret(_to_python(context, builder, callee.restype, result))


def _to_python(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> ir.Value:
    python = context.get_python_api(builder)
    if isinstance(kind, types.BaseTuple):
        result = python.tuple_new(len(kind))
        for i, member in enumerate(kind):
            item = _to_python(context, builder, member, builder.extract_value(value, i))
            python.tuple_setitem(result, i, item)
        return result
    if not isinstance(kind, types.Number | types.Boolean | types.NoneType):
        raise TypeError(f"a kernel cannot return {kind} to Python")
    return python.from_native_value(types.unliteral(kind), value)
