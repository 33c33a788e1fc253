"""`drnmpc simulate` is the closed loop of the nodes."""

import numpy as np
import pytest
from ros_harness import wait_until

# isort: split
from std_msgs.msg import Float64MultiArray

from drnmpc_ros.cli.main import main
from drnmpc_ros.messages import records


def test_one_seed_gives_the_commands_of_the_nodes_in_lockstep(ros, tmp_path):
    given = "delay=0.15 noise=0.002 drop_states=0.05 drop_commands=0.05 mismatch=m=2.2 window=40"
    words = ["mass_spring_gusts", "--seed", "3", "--duration", "6", "--param", "cost.R=[2]"]
    words += [word for parameter in given.split() for word in ("--param", parameter)]
    injected = ros.listen(Float64MultiArray, "injected")
    run = ros.drnmpc("run", "--lockstep", "--json", *words)

    def simulated(*more):
        file = tmp_path / "log.csv"
        assert main(["simulate", *words, "--runs", "1", "--csv", str(file), *more]) == 0
        return np.loadtxt(file, delimiter=",", skiprows=1)

    log, unlearned = simulated(), simulated("--use-samples", "false")
    assert run.json()["sample_count"] == 40
    wait_until(lambda: len(injected) == 60)
    held = np.array([records.decode_injected(message.data)[1][0] for message in injected])
    assert 50 < len(log) < 60
    assert log[:, 3] == pytest.approx(held[np.rint(log[:, 0] / 0.1).astype(int)], abs=1e-6)
    assert np.abs(log[:, 3] - unlearned[:, 3]).max() > 0.01
