"""Keeps two simulated runs on one machine from commanding each other's plants."""

import hashlib
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from drnmpc_ros.errors import InputError

# The ports of higher domains collide with the ephemeral ports of Linux.
_SAFE_DOMAINS = range(102)
_HIGHEST_DOMAIN = 232


@contextmanager
def claimed_domain(namespace: str) -> Iterator[int]:
    """ROS_DOMAIN_ID or, if that is not set, the first domain in which no run has this namespace."""
    given = os.environ.get("ROS_DOMAIN_ID", "").strip()
    if given and not (given.isdecimal() and int(given) <= _HIGHEST_DOMAIN):
        raise InputError(f"ROS_DOMAIN_ID = {given!r}: must be from 0 to {_HIGHEST_DOMAIN}")
    for domain in [int(given)] if given else _SAFE_DOMAINS:
        key = hashlib.sha256(f"{os.getuid()} {domain} {namespace}".encode()).hexdigest()
        try:
            claim = FileLock(Path(tempfile.gettempdir(), f"drnmpc-{key[:16]}.lock")).acquire(0)
        except Timeout:
            continue
        with claim:
            yield domain
        return
    raise InputError(
        f"another run is using the namespace {namespace} in ROS domain {domain}: "
        "give this one its own --namespace or ROS_DOMAIN_ID"
    )
