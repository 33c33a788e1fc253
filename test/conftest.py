import logging
import os
from contextlib import closing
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


@pytest.fixture
def caplog(caplog):
    """Where launch_testing is installed, its plugin stops every new logger from propagating."""
    logging.setLoggerClass(logging.Logger)
    for name in list(logging.root.manager.loggerDict):
        if name.startswith("drnmpc_ros"):
            logging.getLogger(name).propagate = True
    return caplog


def _domain(folder):
    from ros_harness import Ros  # Here, so that it skips a test and not the collection.

    with closing(Ros(folder)) as ros:
        yield ros


@pytest.fixture
def ros(tmp_path):
    """A ROS domain for one test."""
    yield from _domain(tmp_path)


@pytest.fixture(scope="module")
def module_ros(tmp_path_factory):
    """A ROS domain for tests that share their processes."""
    yield from _domain(tmp_path_factory.mktemp("ros"))


@pytest.fixture(scope="session")
def _simulated_rig(tmp_path_factory):
    for ros in _domain(tmp_path_factory.mktemp("rig")):
        from controller_rig import Rig

        rig = Rig(ros, simulated=True)
        rig.advance()
        yield rig


@pytest.fixture
def rig(_simulated_rig):
    """An unconfigured controller process on simulated time, which other tests have used before."""
    yield _simulated_rig
    _simulated_rig.restore()
    assert "Traceback" not in _simulated_rig.process.log
