"""C source to a loaded library, through the cache."""

import ctypes
import logging
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from drnmpc_ros.compiled.cache import cached

logger = logging.getLogger(__name__)
_FLAGS = ["-march=native", "-fno-math-errno", "-ffp-contract=fast", "-shared", "-fPIC"]
# Past this many lines, -O2 takes several times as long as -O1 and gains little.
_LONG_SOURCE = 4000


class _CompileError(Exception):
    """Its text is the cause, and the remedy if one is known."""


def load_library(source: str, purpose: str, flags: Sequence[str] = ()) -> ctypes.CDLL | None:
    """Return the compiled source, or None, with a warning, if it cannot be compiled.

    `purpose` names the code in messages. `flags` follow the usual ones, and so override them.
    """
    flags = ["-O1" if source.count("\n") > _LONG_SOURCE else "-O2", *_FLAGS, *flags]
    try:
        entry = cached("model", [source, *flags], partial(_compile, source, flags, purpose))
        return ctypes.CDLL(str(entry.file))
    except (OSError, _CompileError) as error:
        logger.warning(
            "cannot compile and load %s, so it is interpreted, which is several times slower: %s",
            purpose,
            error,
        )
        return None


def _compiler() -> list[str]:
    """The command of the C compiler: $CC, else the first usual one that is installed."""
    if named := os.environ.get("CC", "").strip():
        try:
            command = shlex.split(named)
        except ValueError as error:
            raise _CompileError(f"CC is {named!r}, which is not a command ({error})") from None
        if not shutil.which(command[0]):
            raise _CompileError(f"CC names {command[0]!r}, which is not a program. Correct CC")
        return command
    for name in ("cc", "gcc", "clang"):
        if shutil.which(name):
            return [name]
    raise _CompileError("no C compiler was found. Install one, or name one in CC")


def _compile(source: str, flags: Sequence[str], purpose: str) -> bytes:
    compiler = _compiler()
    logger.info("compiling %s to C, once for each model", purpose)
    with tempfile.TemporaryDirectory(prefix="drnmpc_ros-") as folder:
        file, library = Path(folder, "model.c"), Path(folder, "model.so")
        file.write_text(source, "utf-8")
        command = [*compiler, *flags, str(file), "-o", str(library), "-lm"]
        result = subprocess.run(
            command, check=False, capture_output=True, text=True, errors="replace"
        )
        if result.returncode:
            cause = _first_error(result).replace(folder + os.sep, "")
            raise _CompileError(f"{compiler[0]} failed: {cause}")
        return library.read_bytes()


def _first_error(result: subprocess.CompletedProcess[str]) -> str:
    lines = result.stderr.strip().splitlines()
    errors = [line for line in lines if "error" in line.lower() or "undefined ref" in line]
    return (errors or lines or [f"exit status {result.returncode}"])[0]
