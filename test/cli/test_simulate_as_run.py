"""`drnmpc simulate` is the closed loop of the nodes."""

import json

import numpy as np
import pytest
from ros_harness import wait_until

# isort: split
from std_msgs.msg import Float64MultiArray

from drnmpc_ros.cli.main import main
from drnmpc_ros.messages import records


def test_one_seed_gives_the_commands_of_the_nodes_in_lockstep(ros, tmp_path, capsys):
    given = "delay=0.15 noise=0.002 drop_states=0.05 drop_commands=0.05 mismatch=m=2.2 window=40"
    words = ["mass_spring_gusts", "--seed", "3", "--duration", "6", "--param", "cost.R=[2]"]
    words += [word for parameter in given.split() for word in ("--param", parameter)]
    injected = ros.listen(Float64MultiArray, "injected")
    run = ros.drnmpc("run", "--lockstep", "--json", "--record", tmp_path / "bag", *words)

    def simulated(*more):
        file = tmp_path / "log.csv"
        assert main(["simulate", *words, "--runs", "1", "--json", "--csv", str(file), *more]) == 0
        return np.loadtxt(file, delimiter=",", skiprows=1)

    log, unlearned = simulated(), simulated("--use-samples", "false")
    assert run.json()["sample_count"] == 40
    (constraint,) = json.loads(capsys.readouterr().out.splitlines()[0])["rows"]
    assert run.json()["near_bound"] == {constraint["name"]: constraint["near_bound"]}
    assert main(["report", str(tmp_path / "bag"), "--json"]) == 0
    reported = json.loads(capsys.readouterr().out)["state_rows"][0]["near_bound"]
    # A bag lacks the states that were lost.
    assert 20 < reported["steps"] == pytest.approx(constraint["near_bound"]["steps"], abs=5)
    wait_until(lambda: len(injected) == 60)
    held = np.array([records.decode_injected(message.data)[1][0] for message in injected])
    assert 50 < len(log) < 60
    assert log[:, 3] == pytest.approx(held[np.rint(log[:, 0] / 0.1).astype(int)], abs=1e-6)
    assert np.abs(log[:, 3] - unlearned[:, 3]).max() > 0.01
