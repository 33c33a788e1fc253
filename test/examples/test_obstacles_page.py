"""docs/obstacles.md, followed word for word from the files of docs/own_plant.md."""

import re
import runpy
import shlex
from pathlib import Path

import numpy as np
import pytest

from drnmpc_ros import load_problem, simulate
from drnmpc_ros.cli.main import main

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "obstacles.md").read_text("utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.S)


def saved_files(page):
    return dict(re.findall(r"Save this as `(.*?)`:\n\n```\w+\n(.*?)```", page, re.S))


def files_before_and_after():
    before = saved_files((DOCS / "own_plant.md").read_text("utf-8"))
    problem = before["plate.yaml"]
    for block in blocks("diff"):
        lines = block.splitlines(keepends=True)
        context = "".join(line[1:] for line in lines if line[0] != "+")
        assert problem.count(context) == 1
        problem = problem.replace(context, "".join(line[1:] for line in lines))
    model = before["plate.py"] + "\n\n" + blocks("python")[0]
    return before, {"plate.py": model, "plate.yaml": problem}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name, text in (files_before_and_after()[1] | saved_files(PAGE)).items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_it_takes_ten_more_lines_with_the_two_blank_ones():
    before, after = ("".join(files.values()).splitlines() for files in files_before_and_after())
    assert set(before) <= set(after) and len(after) - len(before) == 10
    assert after.count("") - before.count("") == 2 and "Eight more lines" in PAGE


def test_the_commands_run(folder):
    for line in blocks("bash")[0].splitlines():
        assert main(shlex.split(line)[1:]) == 0
    assert all((folder / name).stat().st_size for name in ("plan.png", "loops.png"))


def test_the_ball_goes_round_the_disc_that_it_would_have_hit(folder):
    problem = load_problem("plate.yaml")

    def least_clearance(runs):
        positions = np.array([run.states[:, :2] for run in runs.runs])
        assert runs.failed_steps == 0 and np.abs(positions[:, -1]).max() < 0.05
        return np.linalg.norm(positions - [-0.25, 0], axis=2).min() - 0.1

    assert 0 < least_clearance(simulate(problem, 5)) < 0.03
    assert least_clearance(simulate(problem.changed({"constraints.outputs": None}))) < -0.05


def test_the_ball_avoids_the_moving_disc(folder, capsys):
    # A loaded machine must not make a step late.
    with (folder / "plate.yaml").open("a") as file:
        file.write("solver: {time_budget: 100}\n")
    runpy.run_path("crossing.py")
    printed = np.array([line.split() for line in capsys.readouterr().out.splitlines()])
    assert set(printed[:, 0]) <= {"optimal", "relaxed"}
    ball, disc = np.hsplit(printed[:, 1:].astype(float), 2)
    assert 0.1 < np.linalg.norm(ball - disc, axis=1).min() < 0.13
    assert np.abs(ball[-1]).max() < 0.01
