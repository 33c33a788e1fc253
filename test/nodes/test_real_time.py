"""On the wall clock. These tests count commands, and leave speed to benchmarks/soak.py."""

import signal
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from ros_harness import wait_until

# isort: split
from controller_rig import DT, SAFE, WARN, Rig, mass_state
from rosgraph_msgs.msg import Clock


@pytest.fixture(scope="module")
def _wall_rig(module_ros):
    return Rig(module_ros, simulated=False)


@pytest.fixture
def rig(_wall_rig):
    _wall_rig.activate()
    yield _wall_rig
    _wall_rig.restore()


@contextmanager
def _streaming(rig, interval):
    done = threading.Event()

    def stream():
        while not done.wait(interval):
            rig.states.publish(mass_state([-1.0, 0.0], time.time()))

    thread = threading.Thread(target=stream)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_plant_in_plain_rclpy_is_controlled_by_the_controller_alone(rig):
    plant = rig.ros.process([sys.executable, Path(__file__).with_name("plain_plant.py")])
    assert plant.json() == pytest.approx([0, 0], abs=0.15)


def test_a_clock_that_is_not_followed_is_pointed_out(rig):
    rig.publisher(Clock, "/clock")
    rig.report("/clock is published, but use_sim_time is off", WARN)


def test_states_at_500_hz_give_one_step_each_period_on_the_newest(rig):
    with _streaming(rig, 0.002):
        wait_until(lambda: len(rig.commands) >= 15)
        steps = [step for step in rig.steps if step.is_step]
    assert np.median(np.diff([step.stamp for step in steps])) == pytest.approx(DT, rel=0.1)
    assert np.median([step.time - step.stamp for step in steps]) < DT / 2
    wait_until(lambda: rig.commands[-1] == SAFE, "the safe input after the time-out")


def test_a_stall_ends_in_no_burst_and_no_answer_to_an_old_state(rig):
    with _streaming(rig, DT):
        wait_until(lambda: len(rig.commands) >= 3)
        rig.process.popen.send_signal(signal.SIGSTOP)
        time.sleep(12 * DT)
        resumed = time.time()
        rig.process.popen.send_signal(signal.SIGCONT)
        wait_until(lambda: sum(step.stamp > resumed for step in rig.steps) >= 3)
    after = [step for step in rig.steps if step.time > resumed + 1e-3]
    assert np.diff([step.time for step in after]).min() > 0.3 * DT
    assert all(step.stamp > resumed - 5.5 * DT for step in after if step.is_step)
