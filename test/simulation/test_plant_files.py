"""`simulation.plant`: a user's file as the true plant."""

import numpy as np
import pytest

from drnmpc_ros import InputError, load_problem, problem_from_document, simulate
from drnmpc_ros.simulation.plant import Imperfections, SimulatedPlant

PROBLEM = (
    "model: {name: mass_spring}\ndt: 0.1\nhorizon: 20\ninitial_state: [-1, 0]\n"
    "cost: {Q: [10, 1], R: [1]}\nsimulation: {plant: rig.py, duration: 1}\n"
    "ambiguity: {radius: 0, samples: [[0, 0]], support: {lower: [-1, -1], upper: [1, 1]}}\n"
)
COUNTER = """
import numpy as np
class Plant:
    def __init__(self, initial_state, dt, seed, gain=1.0):
        self.x, self.dt, self.gain, self.seed = initial_state, dt, gain, seed
    def step(self, u):
        self.x += self.dt * self.gain * u[0]
        u[0] = 99
        return self.x
    def measure(self):
        return self.x + [0, self.seed]
"""


@pytest.fixture
def rig(tmp_path):
    def write(code, problem=PROBLEM):
        (tmp_path / "rig.py").write_text(code)
        (tmp_path / "rig.yaml").write_text(problem)
        return load_problem(tmp_path / "rig.yaml")

    return write


def test_a_class_with_step_alone_is_enough_and_may_import_its_neighbours(rig, tmp_path):
    (tmp_path / "rig_constants.py").write_text("SPEED = 0.25\n")
    code = (
        "from __future__ import annotations\nimport dataclasses\nfrom rig_constants import SPEED\n"
        "@dataclasses.dataclass\nclass Plant:\n dt: float\n def step(self, u): return u[0], SPEED\n"
    )
    run = simulate(rig(code).changed({"simulation.duration": 0.5})).runs[0]
    assert np.array_equal(run.states[1:], np.c_[run.inputs, np.full(5, 0.25)])


def test_the_plant_gets_its_arguments_a_delay_and_a_sensor(rig):
    problem, faults = rig(COUNTER), Imperfections(mismatch={"gain": 3}, delay=0.2)
    plant, states = SimulatedPlant(problem, 0, faults), []
    plant.command(np.ones(1))
    for _ in range(4):
        w = plant.advance()
        states.append(plant.x)
    assert np.array(states)[:, 0] == pytest.approx([-1, -1, -0.7, -0.4])
    assert w == pytest.approx(states[3] - problem.model.step(states[2], [1]))
    seeds = [SimulatedPlant(problem, seed).measure()[1] for seed in (0, 0, 1)]
    assert seeds[0] == seeds[1] != seeds[2]


@pytest.mark.parametrize(
    ("code", "parameters", "cause"),
    [
        ("import no_such_simulator", {}, "loading it fails: line 1: ModuleNotFoundError"),
        ("def step(u): pass", {}, "must define a class Plant"),
        ("class Plant:\n def step(self, u): pass", {}, "one number for each of .* None"),
        ("class Plant:\n def step(self, u): return [1, 2, 3]", {}, "one number for each"),
        ("class Plant:\n def step(self, u): 1 / 0", {}, "line 2: ZeroDivisionError"),
        ("class Plant:\n def step(self, u, load): pass", {}, "step.* fails: TypeError.*load"),
        (COUNTER, {"mismatch": {"mass": 1}}, "making a Plant fails.*mass"),
        (COUNTER, {"delay": 0.05}, "multiple of dt"),
        (COUNTER, {"change_scale": 2}, "has no use with simulation.plant"),
    ],
)
def test_a_mistake_is_named(rig, code, parameters, cause):
    with pytest.raises(InputError, match=cause):
        simulate(rig(code), **parameters)


def test_a_disturbance_beside_a_plant_is_refused(rig):
    with pytest.raises(InputError, match=r"has no use with simulation\.plant"):
        rig(COUNTER, PROBLEM.replace("duration: 1", "disturbance: {kind: none}"))


def test_only_a_simulation_of_a_trusted_problem_runs_the_file(rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    problem = rig("open('ran', 'w').close()" + COUNTER)
    for untrusted in (
        problem_from_document(problem.document),
        load_problem("mass_spring").changed({"simulation.plant": "rig.py"}),
    ):
        with pytest.raises(InputError, match="this plant is code"):
            SimulatedPlant(untrusted, 0)
    assert not (tmp_path / "ran").exists()
    SimulatedPlant(problem_from_document(problem.document, allow_code=True), 0)
    (tmp_path / "ran").unlink()
    (tmp_path / "rig.py").unlink()
    with pytest.raises(InputError, match="no readable file"):
        SimulatedPlant(load_problem("rig.yaml"), 0)
