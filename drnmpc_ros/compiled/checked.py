"""The checked mode, DRNMPC_CHECKED=1: bounds checks in the kernels, and sanitizers in the C.

Both rely on AddressSanitizer's allocator to know where each NumPy array ends. It must be in the
process from the start, so importing this module in that mode starts the program again with it.
"""

import ctypes
import os
import subprocess
import sys
from functools import partial

from drnmpc_ros.compiled.c_compiler import CompileError, compile_library, find_compiler
from drnmpc_ros.compiled.cache import cached

IS_CHECKED = os.environ.get("DRNMPC_CHECKED", "0") not in ("", "0")
SANITIZER_FLAGS = ("-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all")
# Python frees little at exit, its C stack at an allocation tells nothing, and an abort lets it
# print where it was. The library below is preloaded ahead of the sanitizer.
_OPTIONS = "detect_leaks=0:malloc_context_size=0:abort_on_error=1:verify_asan_link_order=0"
# CasADi loads its plugins with RTLD_DEEPBIND, at which the sanitizer would abort.
_PLAIN_DLOPEN = """
#define _GNU_SOURCE
#include <dlfcn.h>
void* dlopen(const char* file, int mode) {
  void* (*next)(const char*, int) = dlsym(RTLD_NEXT, "dlopen");
  return next(file, mode & ~RTLD_DEEPBIND);
}
"""


def _runtime_libraries() -> list[str]:
    flags = ["-O2", "-shared", "-fPIC"]
    build = partial(compile_library, _PLAIN_DLOPEN, flags, "the loader of the checked mode")
    try:
        compiler, paths = find_compiler(), [str(cached("loader", [_PLAIN_DLOPEN], build).file)]
    except (CompileError, OSError) as error:
        sys.exit(f"DRNMPC_CHECKED needs to compile C: {error}")
    # The sanitizer can only intercept CasADi's exceptions if it finds the C++ library at start.
    for name in ("libasan.so", "libubsan.so", "libstdc++.so.6"):
        command = [*compiler, f"-print-file-name={name}"]
        path = subprocess.run(command, check=False, capture_output=True, text=True).stdout.strip()
        if not path.startswith("/"):
            sys.exit(f"DRNMPC_CHECKED needs GCC with {name}, which {compiler[0]} does not have")
        paths.append(path)
    return paths


def _restart_with_sanitizer() -> None:
    libraries, preloaded = _runtime_libraries(), os.environ.get("LD_PRELOAD", "")
    if libraries[1] in preloaded:
        sys.exit(f"DRNMPC_CHECKED needs {libraries[1]}, which is in LD_PRELOAD but did not load")
    if sys.argv[0] in ("", "-"):  # A program on standard input cannot be read twice.
        sys.exit("DRNMPC_CHECKED restarts Python, so it needs a program in a file, or -m or -c")
    os.environ["LD_PRELOAD"] = " ".join([*libraries, preloaded])
    for name in ("ASAN_OPTIONS", "UBSAN_OPTIONS"):
        os.environ[name] = f"{_OPTIONS}:{os.environ.get(name, '')}"
    sys.stdout.flush()
    os.execv(sys.executable, [sys.executable, *sys.orig_argv[1:]])


if IS_CHECKED and not hasattr(ctypes.CDLL(None), "__asan_region_is_poisoned"):
    _restart_with_sanitizer()
