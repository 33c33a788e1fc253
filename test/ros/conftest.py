from contextlib import closing

import pytest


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
