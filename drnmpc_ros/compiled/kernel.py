"""Kernels: Python functions that are compiled for one struct layout, and cached on disk."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import llvmlite
import numpy as np

from drnmpc_ros.compiled.cache import cached
from drnmpc_ros.compiled.checked import IS_CHECKED
from drnmpc_ros.compiled.machine_code import load_functions, to_machine_code
from drnmpc_ros.compiled.structs import describe

logger = logging.getLogger(__name__)

Struct = Any
"""In a kernel: a struct, whose fields are attributes."""
Value = Any
"""In a kernel: a matrix or vector."""


@dataclass(frozen=True)
class Kernel:
    """A function that other kernels may call, and that `compile_kernels` may be given."""

    function: Callable[..., Any]
    is_inline: bool

    @property
    def __name__(self) -> str:
        return self.function.__name__


def kernel(function: Callable[..., Any]) -> Any:
    """Mark a kernel. It allocates nothing, and a division by zero in it gives inf or NaN."""
    return Kernel(function, is_inline=False)


def inline(function: Callable[..., Any]) -> Any:
    """As `kernel`, for a small function in an inner loop."""
    return Kernel(function, is_inline=True)


def compile_kernels(
    kernels: Sequence[Kernel], layout: np.dtype[Any], purpose: str
) -> list[Callable[..., Any]]:
    """Compile kernels that take one struct; from Python, each is called with its address.

    They may return None, a number, a truth value, or a tuple of these. `purpose` names them in
    messages.
    """
    key = tuple(kernels), describe(layout)
    if key not in _loaded:

        def build() -> bytes:
            logger.info("compiling %s: this takes some seconds, and is cached", purpose)
            # Only now, because importing Numba takes longer than all the rest of a warm start.
            from drnmpc_ros.compiled.codegen.entry_points import translate

            return to_machine_code(*translate(kernels, layout))

        sources = [key[1], f"checked: {IS_CHECKED}", *_compiler_sources(), *_sources(kernels)]
        _loaded[key] = load_functions(cached("kernels", sources, build).content, len(kernels))
    return _loaded[key]


_loaded: dict[tuple[tuple[Kernel, ...], str], list[Callable[..., Any]]] = {}


@cache
def _compiler_sources() -> list[str]:
    folder = Path(__file__).parent
    files = [folder / "machine_code.py", *sorted(folder.glob("codegen/*.py"))]
    return [sys.version, llvmlite.__version__, *(file.read_text("utf-8") for file in files)]


def _sources(kernels: Sequence[Kernel]) -> Iterator[str]:
    """All that decides the kernels' code: their bytecode and constants, and their callees'."""
    found = list(kernels)
    for each in found:  # The list grows.
        function, code = each.function, each.function.__code__
        yield f"{each.is_inline} {code.co_code.hex()} {code.co_consts} {function.__defaults__}"
        yield f"{code.co_names} {code.co_varnames} {function.__kwdefaults__}"
        if IS_CHECKED:  # Its messages name the line.
            yield f"{code.co_filename} {list(code.co_lines())}"
        for value in _globals_used(function):
            if isinstance(value, Kernel):
                if value not in found:
                    found.append(value)
                yield f"kernel {found.index(value)}"
            else:
                yield getattr(value, "__name__", None) or repr(value)


def _globals_used(function: Any) -> list[Any]:
    names, scope = function.__code__.co_names, function.__globals__
    values = [scope[name] for name in names if name in scope]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    owners = [value for value in values if isinstance(value, ModuleType | type)]
    return values + [
        getattr(each, name) for each in owners for name in names if hasattr(each, name)
    ]
