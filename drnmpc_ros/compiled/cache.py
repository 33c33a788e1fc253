"""The folder of compiled code.

An entry is one file. It is named by all that it was built from, so it is never stale, and it ends
in a checksum, so damage is found before the code is loaded.
"""

import atexit
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock
from llvmlite import binding

from drnmpc_ros.errors import InputError
from drnmpc_ros.files.atomic_file import replacing

logger = logging.getLogger(__name__)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class Entry(NamedTuple):
    content: bytes
    place: Path | OSError

    @property
    def file(self) -> Path:
        """Holds the content and then its checksum, which the loader of a library ignores.

        Raises OSError if no disk could take it.
        """
        if isinstance(self.place, OSError):
            raise self.place
        return self.place


def cache_folder() -> Path:
    """$DRNMPC_CACHE_DIR, else the user's cache folder."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return Path(os.environ.get("DRNMPC_CACHE_DIR") or Path(base, "drnmpc_ros")).absolute()


def cached(kind: str, sources: Sequence[str], build: Callable[[], bytes]) -> Entry:
    """What `build` makes of these sources on this processor, built only if no sound entry exists.

    If the cache cannot take it, it goes to a temporary folder, or else stays in memory.
    """
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256("\0".join((*processor, *sources)).encode()).hexdigest()
    file, build_once = cache_folder() / f"{kind}-{digest[:24]}.bin", cache(build)
    # Reading needs no lock, so a cache that is read-only or full still serves what it has.
    if entry := _read(file):
        return entry
    try:
        file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = FileLock(file.with_suffix(".lock")).acquire()
    except (OSError, NotImplementedError) as error:  # Some file systems have no locks.
        return _in_temporary_folder(file, build_once, error)
    with lock:
        if entry := _read(file):
            return entry
        if file.exists():
            logger.warning("the cache entry %s is damaged, and is built again", file)
            shutil.rmtree(file, ignore_errors=True)
        content = build_once()
        try:
            return _write(file, content)
        except OSError as error:
            return _in_temporary_folder(file, build_once, error)


def _checksum(file: Path, content: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + content).digest()


def _read(file: Path) -> Entry | None:
    with suppress(OSError):
        stored = file.read_bytes() if file.is_file() else b""
        content = stored[:-_CHECKSUM_BYTES]
        if stored[-_CHECKSUM_BYTES:] == _checksum(file, content):
            return Entry(content, file)
    return None


def _write(file: Path, content: bytes) -> Entry:
    try:
        with replacing(file) as stream:
            stream.write(content + _checksum(file, content))
    except InputError as error:
        raise OSError(str(error).rpartition(": ")[2]) from None
    return Entry(content, file)


def _in_temporary_folder(file: Path, build: Callable[[], bytes], error: Exception) -> Entry:
    cause = getattr(error, "strerror", None) or str(error)
    _warn_once(file.parent, cause)
    try:
        file = _temporary_folder() / file.name
    except OSError as failure:
        return Entry(build(), failure)
    if entry := _read(file):
        return entry
    content = build()
    try:
        return _write(file, content)
    except OSError as failure:
        return Entry(content, failure)


@cache
def _warn_once(folder: Path, cause: str) -> None:
    logger.warning(
        "cannot write to the cache %s (%s): every start compiles anew and is slower. "
        "Set DRNMPC_CACHE_DIR to a writable folder with free space",
        folder,
        cause,
    )


@cache
def _temporary_folder() -> Path:
    temporary = tempfile.mkdtemp(prefix="drnmpc_ros-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)
