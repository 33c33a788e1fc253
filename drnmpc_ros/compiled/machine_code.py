"""LLVM modules to object code for this processor, and object code to Python functions."""

import ctypes
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from llvmlite import binding

ENTRY_POINT = "drnmpc_kernel_{}"
"""The symbol of the n-th function, which has CPython's signature for one argument."""
_METH_O = 8
# Loaded code is never unloaded: functions and their descriptions must outlive every caller.
_kept_alive: list[object] = []


class _MethodDefinition(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def target_machine() -> binding.TargetMachine:
    """This processor. The caller owns the result."""
    with suppress(RuntimeError):  # Needed up to llvmlite 0.44, and refused after.
        binding.initialize()
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(
        cpu=binding.get_host_cpu_name(),
        features=binding.get_host_cpu_features().flatten(),
        reloc="static" if target.name.startswith("x86") else "default",
        codemodel="jitdefault",
        jit=True,
    )


def to_machine_code(module: binding.ModuleRef, entry_points: Sequence[str]) -> bytes:
    """Optimise the module as a whole, keeping only what those functions need."""
    machine = target_machine()
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    for value in (*module.functions, *module.global_variables):
        is_ours = not value.is_declaration and not value.name.startswith("llvm.")
        if is_ours and value.name not in entry_points:
            value.linkage = "internal"
    # The code is vectorised and unrolled as it is generated; more of that only takes time.
    options = binding.create_pipeline_tuning_options(speed_level=2)
    options.loop_vectorization = options.slp_vectorization = options.loop_unrolling = False
    passes = binding.create_pass_builder(machine, options)
    passes.getModulePassManager().run(module, passes)
    process = ctypes.CDLL(None)
    for function in module.functions:
        is_outside = function.is_declaration and not function.name.startswith("llvm.")
        if is_outside and not hasattr(process, function.name):
            raise NotImplementedError(f"a kernel needs {function.name} from Numba's run time")
    return bytes(machine.emit_object(module))


def load_functions(code: bytes, count: int) -> list[Callable[..., Any]]:
    """The first `count` entry points of that object code, as built-in functions.

    A call through ctypes would cost as much as a small kernel. They keep the interpreter lock.
    """
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    engine.add_object_file(binding.ObjectFileRef.from_data(code))
    engine.finalize_object()
    addresses = [engine.get_function_address(ENTRY_POINT.format(n)) for n in range(count)]
    definitions = [_MethodDefinition(b"kernel", address, _METH_O) for address in addresses]
    _kept_alive.append((engine, definitions))
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    new_function = prototype(("PyCFunction_NewEx", ctypes.pythonapi))
    return [new_function(ctypes.addressof(each), None, None) for each in definitions]
