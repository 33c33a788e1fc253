"""C source to a loaded library, through the cache."""

import ctypes
import logging
import os
import shlex
import subprocess
from pathlib import Path

from drnmpc_ros.compiled.cache import cache_entry

logger = logging.getLogger(__name__)
_FLAGS = ["-march=native", "-fno-math-errno", "-ffp-contract=fast", "-shared", "-fPIC"]
# Past this many lines, -O2 takes several times as long as -O1 and gains little.
_LONG_SOURCE = 4000


def load_library(source: str, purpose: str) -> ctypes.CDLL | None:
    """Return the compiled source, or None, with a warning, if it cannot be compiled."""
    flags = ["-O1" if source.count("\n") > _LONG_SOURCE else "-O2", *_FLAGS]
    try:
        with cache_entry("model", source, *flags) as folder:
            library = folder / "model.so"
            try:
                return ctypes.CDLL(str(library))
            except OSError:
                _compile(source, flags, library, purpose)
                return ctypes.CDLL(str(library))
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        cause = (getattr(error, "stderr", None) or str(error)).strip().splitlines()[0]
        logger.warning(
            "cannot compile %s (%s): it is interpreted, which is several times slower. "
            "Install a C compiler, or name one in CC",
            purpose,
            cause,
        )
        return None


def _compile(source: str, flags: list[str], library: Path, purpose: str) -> None:
    logger.info("compiling %s to C, once for each model", purpose)
    file, unfinished = library.with_suffix(".c"), library.with_suffix(f".{os.getpid()}")
    file.write_text(source)
    compiler = shlex.split(os.environ.get("CC") or "cc")
    command = [*compiler, *flags, str(file), "-o", str(unfinished), "-lm"]
    subprocess.run(command, check=True, capture_output=True, text=True, errors="replace")
    # A library cut short by a power failure would crash the process that maps it.
    with unfinished.open("rb") as written:
        os.fsync(written.fileno())
    unfinished.replace(library)
