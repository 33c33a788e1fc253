"""C source to a loaded library, through the cache."""

import ctypes
import logging
from collections.abc import Sequence
from functools import partial

from drnmpc_ros.compiled.c_compiler import CompileError, compile_library
from drnmpc_ros.compiled.cache import cached
from drnmpc_ros.compiled.checked import IS_CHECKED, SANITIZER_FLAGS

logger = logging.getLogger(__name__)
_FLAGS = ["-march=native", "-fno-math-errno", "-ffp-contract=fast", "-shared", "-fPIC"]
# Past this many lines, -O2 takes several times as long as -O1 and gains little.
_LONG_SOURCE = 4000


def load_library(source: str, purpose: str, flags: Sequence[str] = ()) -> ctypes.CDLL | None:
    """Return the compiled source, or None, with a warning, if it cannot be compiled.

    `purpose` names the code in messages. `flags` follow the usual ones, and so override them.
    """
    flags = ["-O1" if source.count("\n") > _LONG_SOURCE else "-O2", *_FLAGS, *flags]
    if IS_CHECKED:
        flags += SANITIZER_FLAGS
    try:
        entry = cached("model", [source, *flags], partial(compile_library, source, flags, purpose))
        return ctypes.CDLL(str(entry.file))
    except (OSError, CompileError) as error:
        logger.warning(
            "cannot compile and load %s, so it is interpreted, which is several times slower: %s",
            purpose,
            error,
        )
        return None
