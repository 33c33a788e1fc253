import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]

# Compiled code is shared between tests and their processes, but stays out of the user's cache.
os.environ.setdefault("DRNMPC_CACHE_DIR", str(ROOT / ".test_cache"))


@pytest.fixture(scope="session")
def shared():
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the reference cases and public data in ../shared are absent")
    return folder
