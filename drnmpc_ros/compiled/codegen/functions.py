"""One kernel to unoptimised LLVM IR, by Numba's front end.

Numba would optimise each function and generate its machine code, and then do both again in each
caller. Here that is left until all kernels are in one module, which halves the time.
"""

import inspect
from functools import cache
from typing import Any

from llvmlite import binding
from numba import typeof, types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate
from numba.extending import typeof_impl

from drnmpc_ros.compiled.codegen import linear_algebra  # noqa: F401  (It registers itself.)
from drnmpc_ros.compiled.codegen.lowering import KernelLower
from drnmpc_ros.compiled.kernel import Kernel


class _Library(JITCodeLibrary):
    """Only keeps a function's IR, and the libraries of what it calls."""

    def add_llvm_module(self, module: binding.ModuleRef) -> None:
        self.module = module

    def finalize(self) -> None:
        self._finalized = True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "drnmpc_ros_lowering"
    lowering_class = KernelLower


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.InlineOverloads,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("kernel")
        for each in _PASSES:
            manager.add_pass(each)
        manager.finalize()
        return [manager]


class _Typing:
    """Numba's typing context, which would try every overload of `+` anew at each `+`."""

    def __init__(self) -> None:
        self._resolve = cache(
            lambda *call: cpu_target.typing_context.resolve_function_type(*call, {})
        )

    def resolve_function_type(self, function: Any, args: Any, kws: Any) -> Any:
        if kws:
            return cpu_target.typing_context.resolve_function_type(function, args, kws)
        return self._resolve(function, tuple(args))

    def __getattr__(self, name: str) -> Any:
        return getattr(cpu_target.typing_context, name)


_TYPING = _Typing()


@cache
def translate_kernel(kernel: Kernel, arguments: tuple[Any, ...]) -> Any:
    """Numba's result for these types of arguments, with `signature`, `fndesc` and `library`."""
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt, flags.error_model, flags.forceinline = False, "numpy", kernel.is_inline
    target = cpu_target.target_context
    with global_compiler_lock:
        library = _Library(target.codegen(), kernel.function.__name__)
        result = compiler.compile_extra(
            _TYPING, target, kernel.function, arguments, None, flags, {}, library, _Compiler
        )
    target.insert_user_function(kernel, result.fndesc, [library])
    return result


@typeof_impl.register(Kernel)
def _typeof_kernel(kernel: Kernel, context: Any) -> Any:
    return _function_type(kernel)


@cache
def _function_type(kernel: Kernel) -> Any:
    parameters = inspect.signature(kernel.function)

    class Call(AbstractTemplate):
        key = kernel

        def generic(self, args: Any, kws: Any) -> Any:
            given = parameters.bind(*args, **kws).arguments
            kinds = tuple(
                types.unliteral(given[name]) if name in given else typeof(parameter.default)
                for name, parameter in parameters.parameters.items()
            )
            return translate_kernel(kernel, kinds).signature.replace(pysig=parameters)

    kind = types.Function(Call)
    kind.kernel = kernel
    return kind


def link_into(module: binding.ModuleRef, libraries: list[Any]) -> None:
    """Add those libraries' functions to the module, with all that they call."""
    found = list(dict.fromkeys(libraries))
    for library in found:  # The list grows.
        if isinstance(library, _Library):
            module.link_in(library.module, preserve=True)
            found += [
                each for each in dict.fromkeys(library._linking_libraries) if each not in found
            ]
        else:
            module.link_in(library._get_module_for_linking(), preserve=True)
