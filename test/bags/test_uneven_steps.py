"""A bag of our controller on a plant whose rate is no multiple of the controller's."""

import numpy as np
import pytest
from bag_kit import EPOCH, Entry, header, new, numbers, write_mcap
from exact_plant import MODEL, exact_stream

from drnmpc_ros import load_problem
from drnmpc_ros.bags.reading import read_recording
from drnmpc_ros.bags.sources import Choices
from drnmpc_ros.learning.residuals import find_residuals
from drnmpc_ros.messages import records
from drnmpc_ros.runtime.step_record import StepRecord


@pytest.mark.parametrize("rate", [25, 33, 45])
def test_an_exact_plant_gives_zero(tmp_path, rate):
    states, commands = exact_stream(rate)
    entries, sent = [], dict(commands)
    for time, x in states:
        stamp = EPOCH + time
        state = new("sensor_msgs/JointState", header(stamp), ["mass"], x[:1], x[1:], x[:0])
        entries.append(Entry("/state", stamp + 1e-3, state))
        if (u := sent.get(time)) is not None:
            step = StepRecord("optimal", u, x, x, x, u, stamp + 2e-3, stamp, round(time, 1))
            entries.append(Entry("/command", stamp + 3e-3, numbers(u)))
            entries.append(Entry("/step", stamp + 4e-3, numbers(records.encode_step(step))))
    bag = write_mcap(tmp_path / "run.mcap", entries)
    recording = read_recording(bag, load_problem("mass_spring"), Choices(None, {}, {}, None))
    found = find_residuals(MODEL, recording.log()).values
    assert len(found) >= 24 and np.abs(found).max() < 1e-4
