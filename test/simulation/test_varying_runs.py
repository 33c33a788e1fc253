"""Simulated runs with outputs and varying parameters, against the cart in closed form."""

import json

import numpy as np
import pytest
from bag_kit import drnmpc, refusal, result
from cart_kit import GAP, POWER, WIDTH, cart, exact_step

from drnmpc_ros import simulate
from drnmpc_ros.errors import InputError
from drnmpc_ros.files.tables import read_samples

MASSES = np.linspace(1, 3, 30)
WALLS = np.linspace(0.5, 0.8, 30)
PREVIEWS = {"model.parameters.mass": MASSES, "model.parameters.wall": WALLS}
CALM = {"disturbance": {"kind": "none"}}


def residuals(run, masses):
    steps = zip(run.states, run.inputs, masses, strict=False)
    return run.states[1:] - [exact_step(*each) for each in steps]


def test_the_plant_follows_a_preview_and_the_cost_has_every_term(tmp_path):
    cost = {"Q": [10, 1], "R": [0.1], "input_change": [0.5]}
    cost["outputs"] = {"gap": {"weight": 2, "reference": 0.1}, "power": {"linear": 0.3}}
    problem = cart(tmp_path, cost=cost, simulation=CALM).changed(
        {"constraints.terminal": {"lower": [-5, 0], "upper": [5, 0]}}
    )
    (run,) = simulate(problem, duration=3, **PREVIEWS).runs
    assert residuals(run, MASSES) == pytest.approx(0, abs=1e-12)
    (a, b), u = run.states[:-1].T, run.inputs[:, 0]
    assert run.outputs == pytest.approx(np.column_stack([u * b, WALLS - a]))
    terms = 10 * (a - 1) ** 2 + b**2 + 0.1 * u**2 + 0.5 * np.diff(u, prepend=0) ** 2
    assert run.cost == pytest.approx(np.sum(terms + 2 * (WALLS - a - 0.1) ** 2 + 0.3 * u * b))


def test_mismatch_holds_a_varying_parameter_and_violations_are_the_true_ones(tmp_path):
    problem = cart(tmp_path, simulation=CALM)
    runs = simulate(problem, duration=3, mismatch={"mass": 1.2, "wall": 0.6}, **PREVIEWS)
    (run,) = runs.runs
    assert residuals(run, [1.2] * 30) == pytest.approx(0, abs=1e-12)
    assert run.parameters[:, 0] == pytest.approx(MASSES)
    column = problem.constraints.chance_names.index(GAP)
    assert run.crossed[:-1, column].tolist() == (run.states[1:-1, 0] > 0.6).tolist()
    assert runs.violation_rates[column].outcome(0.2) in ("doubtful", "broken")
    with pytest.raises(InputError, match=r"mismatch: wind = 1: must be a list of 2"):
        simulate(problem, mismatch={"wind": 1})


@pytest.mark.parametrize("delay", [0, 0.15])
def test_the_logger_and_calibrate_use_the_values_in_force(tmp_path, delay):
    cart(tmp_path, simulation=CALM)
    problem, log, learned = (tmp_path / n for n in ("problem.yaml", "log.csv", "learned.csv"))
    words = ["--param", f"model.parameters.mass={MASSES.tolist()}", "--delay", delay]
    words += ["--param", "model.parameters.wind=[0, 0, 0.5, -0.1]", "--samples-file", learned]
    found = result("simulate", problem, "--runs=1", "--duration=3", "--csv", log, *words)
    assert [row["name"] for row in found["rows"]] == ["a <= 5", "b <= 5", GAP, POWER]
    assert found["learning"]["residuals"] >= 27 and found["learning"]["refused_sets"] == 0
    assert read_samples(learned, "ab")[40:] == pytest.approx(0, abs=1e-9)
    words = ["calibrate", problem, log, "-o", tmp_path / "w.csv", "--force", "--delay", delay]
    found = result(*words)
    assert found["std"] == pytest.approx([0, 0], abs=1e-9)
    assert GAP in [row["row"] for row in found["check"]["rows"]]


def test_a_log_with_other_titles_or_without_a_parameter(tmp_path, caplog):
    cart(tmp_path)
    problem, log = tmp_path / "problem.yaml", tmp_path / "log.csv"
    preview = f"model.parameters.mass={MASSES.tolist()}"
    result("simulate", problem, "--runs=1", "--duration=3", "--csv", log, "--param", preview)
    words = ["calibrate", problem, log, "-o", tmp_path / "w.csv", "--force", "--holdout=0"]
    log.write_text(log.read_text().replace("mass", "payload").replace("wall", "other"))
    assert max(result(*words, "--column", "mass=payload")["std"]) < WIDTH
    _, out, err = drnmpc(*words, "--json")
    assert max(json.loads(out)["std"]) > 3 * WIDTH
    said = err + caplog.text
    assert "no column for the varying parameter mass" in said and "parameter wall" not in said
    log.write_text(log.read_text().replace("wind[1]", "drag"))
    assert "no column for 'wind[1]'" in refusal(*words)


def test_a_plant_file_is_told_the_values(tmp_path):
    (tmp_path / "true.py").write_text(
        "class Plant:\n"
        "    def set_parameters(self, values): self.values = values\n"
        "    def step(self, u): return [self.values['mass'], self.values['wind'][1]]\n"
    )
    problem = cart(tmp_path, simulation={"plant": "true.py"})
    told = {"model.parameters.mass": [0.5, 0.6], "model.parameters.wind": [0, 0.1]}
    (run,) = simulate(problem, duration=0.3, **told).runs
    assert run.states[1:].tolist() == [[0.5, 0.1], [0.6, 0.1], [0.6, 0.1]]


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ("--param=model.parameters.mas=1", "no such parameter in model.varying; it has mass, wall"),
        ("--param=constraints.outputs.gp.lower=1", "no such output; it has gap, power"),
        ("--param=model.parameters.wind=[1,2,3]", "wind: has 3 numbers; give 2 for one value"),
        ("--param=model.parameters.wall=[1,nan]", "model.parameters.wall: is not finite in row 1"),
        ("--param=model.parameters.wall=auto", "must hold numbers only"),
        ("--mismatch=mass=2, wind=[1, 2, 3]", "must be a list of 2 finite numbers"),
        ("--mismatch=wind=[1, nan]", "must be a finite number"),
    ],
)
def test_bad_values_are_refused(tmp_path, option, words):
    cart(tmp_path)
    assert words in refusal("simulate", tmp_path / "problem.yaml", option)
