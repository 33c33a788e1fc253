"""Finding and running the C compiler."""

import logging
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

logger = logging.getLogger(__name__)


class CompileError(Exception):
    """Its text is the cause, and the remedy if one is known."""


def find_compiler() -> list[str]:
    """The command of the C compiler: $CC, else the first usual one that is installed."""
    if named := os.environ.get("CC", "").strip():
        try:
            command = shlex.split(named)
        except ValueError as error:
            raise CompileError(f"CC is {named!r}, which is not a command ({error})") from None
        if not shutil.which(command[0]):
            raise CompileError(f"CC names {command[0]!r}, which is not a program. Correct CC")
        return command
    for name in ("cc", "gcc", "clang"):
        if shutil.which(name):
            return [name]
    raise CompileError("no C compiler was found. Install one, or name one in CC")


def compile_library(source: str, flags: Sequence[str], purpose: str) -> bytes:
    """The content of the shared library. `purpose` names the code in messages."""
    compiler = find_compiler()
    logger.info("compiling %s to C, once for each model", purpose)
    with tempfile.TemporaryDirectory(prefix="drnmpc_ros-") as folder:
        file, library = Path(folder, "model.c"), Path(folder, "model.so")
        file.write_text(source, "utf-8")
        command = [*compiler, *flags, str(file), "-o", str(library), "-lm"]
        result = subprocess.run(
            command,
            check=False,
            capture_output=True,
            text=True,
            errors="replace",
            env=_environment(),
        )
        if result.returncode:
            cause = _first_error(result).replace(folder + os.sep, "")
            raise CompileError(f"{compiler[0]} failed: {cause}")
        return library.read_bytes()


def _environment() -> dict[str, str]:
    """Ours, without the sanitizer of the checked mode, which would slow the compiler down."""
    environment = dict(os.environ)
    if "libasan" in environment.get("LD_PRELOAD", ""):
        del environment["LD_PRELOAD"]
    return environment


def _first_error(result: subprocess.CompletedProcess[str]) -> str:
    lines = result.stderr.strip().splitlines()
    errors = [line for line in lines if "error" in line.lower() or "undefined ref" in line]
    return (errors or lines or [f"exit status {result.returncode}"])[0]
