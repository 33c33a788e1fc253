"""Bags of an exact unicycle, whose states and commands are timed by different clocks."""

import re
from functools import cache

import numpy as np
import pytest
from bag_kit import (
    EPOCH,
    Entry,
    change_step,
    header,
    new,
    odometry_of,
    on,
    recorded,
    result,
    twist_of,
    write_mcap,
)

from drnmpc_ros import load_problem
from drnmpc_ros.bags.reading import read_recording
from drnmpc_ros.bags.sources import Choices
from drnmpc_ros.learning.residuals import find_residuals
from drnmpc_ros.messages import records

PROBLEM = load_problem("unicycle")
WITHOUT_HEADING = PROBLEM.changed({"estimator": {"measured": ["x", "y"]}})


@cache
def drive(states_a_period, periods, late, gain, noise):
    """The unicycle in closed form. Each command acts `late` seconds after it was sent."""
    random, dt = np.random.default_rng(3), PROBLEM.dt
    u = random.uniform([0.1, 0.2], [0.5, 1.2], (periods, 2)) * random.choice([-1, 1], (periods, 1))
    sampled, acting = (
        np.arange(periods * states_a_period) * dt / states_a_period,
        late + dt * np.arange(periods),
    )
    times, x, found = np.union1d(sampled, acting[1:]), np.zeros(3), {}
    for begin, end in zip(times, [*times[1:], times[-1]], strict=True):
        found[begin] = x + noise * random.normal(size=3)
        speed, rate = gain * u[max(np.searchsorted(acting, begin, "right") - 1, 0)]
        yaw = x[2] + rate * (end - begin)
        arc = np.array([np.sin(yaw) - np.sin(x[2]), np.cos(x[2]) - np.cos(yaw)]) * speed / rate
        x = np.array([*x[:2] + arc, yaw])
    return [(time, found[time]) for time in sampled], u


def write(path, robot=0.0, controller=0.0, *, stamped=True, transport=(1e-4, 2e-4), **others):
    """`robot` and `controller` are how far those clocks are ahead of the recorder's."""
    given = {"states_a_period": 2, "periods": 40, "late": 0.0, "gain": 1.0, "noise": 0.0}
    states, commands = drive(*[others.get(key, value) for key, value in given.items()])
    random, jitter, entries = np.random.default_rng(5), others.get("jitter", 0.0), []
    for time, x in states:
        arrival = time + transport[0] + jitter * random.exponential()
        stamp = time + robot + others.get("drift", 0.0) * time
        entries.append(Entry("/odom", EPOCH + arrival, odometry_of(x, EPOCH + stamp)))
    for k, u in enumerate(commands):
        time, message = EPOCH + k * PROBLEM.dt, twist_of(u)
        if stamped:
            message = new("geometry_msgs/TwistStamped", header(time + controller), message)
            time += jitter * random.exponential()
        entries.append(Entry("/cmd_vel", time + transport[1], message))
    return write_mcap(path / "run.mcap", entries)


def read(bag, delay=None):
    """The root mean square of the yaw's residual, and the notes."""
    recording = read_recording(bag, PROBLEM, Choices(delay=delay))
    w = find_residuals(PROBLEM.model, recording.log(), recording.delay).values
    assert len(w) >= 37
    return np.sqrt(np.mean(w[:, 2] ** 2)), " ".join(recording.notes)


def stated_skew(note):
    size, unit, side = re.search(r"skew: .* is ([\d.,]+) (m?s) (ahead|behind)", note).groups()
    return (
        float(size.replace(",", ""))
        * (1e-3 if unit == "ms" else 1)
        * (1 if side == "ahead" else -1)
    )


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("skew", [0.002, -0.002, 0.05, -0.05, 0.23, -0.37, -3600])
def test_a_skew_of_the_robot_is_corrected_and_named(tmp_path, skew, stamped):
    error, note = read(write(tmp_path, skew, stamped=stamped))
    assert error < 5e-4 and stated_skew(note) == pytest.approx(skew, abs=7e-4)


@pytest.mark.parametrize("skew", [0.03, -0.03, 2])
@pytest.mark.parametrize("rate", [1, 5])
def test_so_is_one_of_the_controller(tmp_path, skew, rate):
    error, note = read(write(tmp_path, controller=skew, states_a_period=rate))
    assert error < 5e-4 and stated_skew(note) == pytest.approx(-skew, abs=7e-4)


@pytest.mark.parametrize("stamped", [True, False])
@pytest.mark.parametrize("skew", [0.04, -0.04, 50])
def test_jitter_does_not_enter_the_correction(tmp_path, skew, stamped):
    error, note = read(write(tmp_path, skew, stamped=stamped, jitter=0.008))
    assert error < 1e-3 and stated_skew(note) == pytest.approx(skew, abs=1e-3)


def test_states_in_simulated_time_meet_commands_without_stamps(tmp_path):
    error, note = read(write(tmp_path, 100 - EPOCH, stamped=False, jitter=0.008))
    assert error < 1e-3 and "not timed from the same date" in note


def test_a_skew_is_told_from_a_transport_delay_beside_it(tmp_path):
    error, note = read(write(tmp_path, -0.02, transport=(0.03, 2e-4)))
    assert error < 5e-4 and stated_skew(note) == pytest.approx(-0.02, abs=3e-4)


def test_a_drifting_clock_is_followed(tmp_path):
    error, note = read(write(tmp_path, -0.01, drift=2e-4, periods=1000))
    assert error < 1e-3 and "drifts by" in note


def test_a_skew_is_found_with_a_wrong_model_and_noise(tmp_path):
    _, note = read(write(tmp_path, -0.05, gain=0.8, noise=0.003, periods=150))
    assert stated_skew(note) == pytest.approx(-0.05, abs=0.005)


@pytest.mark.parametrize(
    "case",
    [
        {"transport": (0.03, 2e-4)},
        {"transport": (0.03, 0.0), "stamped": False},
        {"transport": (1e-4, 0.03)},
        {"transport": (0.3, 0.01), "jitter": 0.01},
        {"transport": (0.03, 2e-4), "gain": 0.7},
        {"transport": (0.2, 2e-4), "gain": -1.0},
        {"transport": (0.03, 2e-4), "gain": 1.4, "noise": 0.02},
        {"transport": (1e-4, 0.005), "late": 0.04},
        {"robot": 0.08, "controller": 0.08, "transport": (1e-3, 0.02)},
    ],
    ids=str,
)
def test_honest_times_stay_as_they_are(tmp_path, case):
    recording = read_recording(write(tmp_path, **case), PROBLEM)
    assert recording.commands.times == pytest.approx(np.arange(40) * PROBLEM.dt, abs=2e-6)
    assert not any("Clock skew" in note for note in recording.notes)


def test_a_transport_delay_is_named_only_where_the_model_cannot_confirm_it(tmp_path):
    assert read(write(tmp_path, transport=(0.03, 2e-4)))[1] == ""
    assert "transport delay" in read(write(tmp_path, transport=(0.03, 2e-4), noise=0.3))[1]


def test_commands_that_act_on_arrival_may_be_given_their_delay(tmp_path):
    bag = write(tmp_path, transport=(1e-4, 0.03), late=0.03)
    assert "give --delay" in read(bag)[1]
    assert read(bag, delay=0.03) == (pytest.approx(0, abs=1e-5), "")


@pytest.mark.parametrize("skew", [0.05, -0.05, -0.23])
def test_a_skew_is_found_without_the_heading(tmp_path, skew):
    bag = write(tmp_path, skew, transport=(0.06, 2e-4) if skew < 0 else (1e-4, 2e-4), noise=1e-4)
    recording = read_recording(bag, WITHOUT_HEADING)
    assert stated_skew(" ".join(recording.notes)) == pytest.approx(skew, abs=2e-3)


@pytest.mark.parametrize("transport", [(0.06, 2e-4), (1e-4, 0.06)])
def test_honest_times_stay_without_the_heading(tmp_path, transport):
    recording = read_recording(write(tmp_path, transport=transport, noise=1e-4), WITHOUT_HEADING)
    assert recording.commands.times == pytest.approx(np.arange(40) * PROBLEM.dt, abs=2e-6)
    assert not recording.notes


def test_the_note_is_in_the_json_of_report_and_replay(tmp_path):
    bag = write(tmp_path, 0.05)
    for subcommand in ("report", "replay"):
        (note,) = result(subcommand, bag, "--problem", "unicycle", "--end", 0.3)["notes"]
        assert stated_skew(note) == pytest.approx(0.05, abs=3e-4)


def test_our_own_steps_need_no_correction(tmp_path):
    entries = recorded()
    before = read_recording(write_mcap(tmp_path / "a", entries))
    for index, entry in enumerate(on(entries, "/step")):
        change_step(entries, index, stamp=records.decode_step(entry.message.data).stamp + 0.13)
    after = read_recording(write_mcap(tmp_path / "b", entries))
    w = [find_residuals(each.statement.model, each.log()).values for each in (before, after)]
    assert w[1] == pytest.approx(w[0], abs=1e-9)
    assert "130 ms ahead of the controller's clock" in after.notes[0]
