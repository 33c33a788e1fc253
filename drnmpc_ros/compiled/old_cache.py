"""The folder of compiled code. Entries are named by content, so none is ever stale."""

import atexit
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from filelock import FileLock
from llvmlite import binding

logger = logging.getLogger(__name__)


def cache_folder() -> Path:
    """$DRNMPC_CACHE_DIR, else the user's cache folder, else a temporary one."""
    base = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return _writable(Path(os.environ.get("DRNMPC_CACHE_DIR") or Path(base, "drnmpc_ros")))


@contextmanager
def cache_entry(kind: str, *content: str) -> Iterator[Path]:
    """The folder for that content on this processor, which no other process uses meanwhile."""
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256("\0".join((*processor, *content)).encode()).hexdigest()
    folder = cache_folder() / f"{kind}-{digest[:24]}"
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_suffix(".lock")):
        yield folder


@cache
def _writable(folder: Path) -> Path:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as probe:
            probe.write(b"room")
        return folder
    except OSError as error:
        logger.warning(
            "cannot write to the cache %s (%s): every start compiles anew and is slower. "
            "Set DRNMPC_CACHE_DIR to a writable folder",
            folder,
            error.strerror,
        )
    temporary = tempfile.mkdtemp(prefix="drnmpc_ros-")
    atexit.register(shutil.rmtree, temporary, ignore_errors=True)
    return Path(temporary)
