"""Numba kernels, compiled for one struct layout and cached on disk."""

import logging
import shutil
import sys
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np

from drnmpc_ros.compiled.old_cache import cache_entry
from drnmpc_ros.compiled.structs import Pointer

logger = logging.getLogger(__name__)

Struct = Any
"""In a kernel: a struct, whose fields are attributes."""
Value = Any
"""In a kernel: a small matrix or vector."""

# Kernels allocate nothing and raise nothing: a division by zero gives inf or NaN.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_KERNEL_SOURCES = ("compiled/*.py", "*/*_kernels.py", "*/kernels/*.py")


def kernel(function: Callable[..., Any]) -> Any:
    """Mark a function that kernels call, or that `compile_kernels` is given."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """As `kernel`, for a small function in an inner loop."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)


def compile_kernels(
    kernels: Sequence[Any], layout: np.dtype[Any], purpose: str
) -> list[Callable[..., Any]]:
    """Compile kernels that take one struct; from Python, each is called with its address."""
    return _compile(tuple(kernels), Pointer(layout), purpose)


@cache
def _compile(kernels: tuple[Any, ...], struct: Pointer, purpose: str) -> list[Callable[..., Any]]:
    # Numba alone would notice a change to a kernel's own file, but not to what it calls.
    package = Path(__file__).parents[1]
    files = [file for pattern in _KERNEL_SOURCES for file in sorted(package.glob(pattern))]
    sources = [file.read_text("utf-8") for file in files]
    with cache_entry("kernels", struct.name, sys.version, numba.__version__, *sources) as folder:
        try:
            return _load(kernels, struct, folder, purpose)
        except Exception:
            # A damaged entry can fail in any way. A real fault will be raised again.
            shutil.rmtree(folder, ignore_errors=True)
            return _load(kernels, struct, folder, purpose)


def _load(kernels: Sequence[Any], struct: Pointer, folder: Path, purpose: str) -> list[Any]:
    users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        entries = [numba.njit(cache=True, **_OPTIONS)(each.py_func) for each in kernels]
    finally:
        numba.config.CACHE_DIR = users_folder
    if not any(Path(entries[-1].stats.cache_path).glob("*.nbi")):
        logger.info("compiling %s: this takes some seconds, and is cached in %s", purpose, folder)
    return [entry.compile((struct,)) for entry in entries]
