"""What was written against release 0.1.0, or stored with it, goes on working.

The files beside this one are copies from that release. They are never edited.
"""

import importlib
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from bag_kit import RECORDED, recorded, result

from drnmpc_ros import Controller, aliases, load_problem, problem_from_document, solve

HERE = Path(__file__).parent
NAMES = [line.split() for line in (HERE / "names_0_1_0.txt").read_text().splitlines()]
# Of `drnmpc solve` at that release. Its chance constraints have since been corrected.
COSTS = {
    "cart_pole": 339.234003,
    "mass_spring": 24671.3923,
    "pendulum": 1383.13193,
    "quadrotor": 972.088485,
    "stirred_tank": 15866.5158,
    "unicycle": 92.7195488,
}


@pytest.mark.parametrize("line", NAMES, ids=lambda line: line[0])
def test_every_module_imports_with_its_classes_and_functions(line):
    path, *names = line
    try:
        module = importlib.import_module(path)
    except ModuleNotFoundError as error:
        if error.name.startswith("drnmpc_ros"):
            raise
        pytest.skip(f"{path} needs {error.name}, which comes with an installed ROS 2")
    assert module.__name__ == path
    assert [name for name in names if not callable(getattr(module, name, None))] == []


def test_an_alias_gives_the_very_same_objects_and_invents_none():
    from drnmpc_ros.control.report import Report
    from drnmpc_ros.messages.records import decode_step
    from drnmpc_ros.nodes import records
    from drnmpc_ros.runtime.health_status import HealthStatus

    assert records.decode_step is decode_step and Report is HealthStatus
    assert pickle.loads(b"cdrnmpc_ros.control.report\nReport\n.") is HealthStatus
    names = {}
    exec("from drnmpc_ros.control.report import *", names)
    assert {"Report", "Level"} <= names.keys()
    with pytest.raises(ImportError):
        exec("from drnmpc_ros.nodes.records import absent")


def test_a_name_can_leave_a_module_that_stays(monkeypatch):
    monkeypatch.setitem(aliases.ALIASES, "arrays:Refusal", "errors:InputError")
    spec = aliases._AliasFinder().find_spec(
        "drnmpc_ros.arrays", [str(Path(aliases.__file__).parent)]
    )
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    assert module.Refusal.__name__ == "InputError" and module.frozen([1]).tolist() == [1]


def test_the_library_example():
    names = {}
    exec((HERE / "library_example.txt").read_text(), names)
    assert names["step"].status == "optimal"


def test_the_example_in_the_docstring_of_the_estimator():
    from drnmpc_ros.control.estimator import DisturbanceEstimator

    problem = load_problem("mass_spring")
    controller, estimator = Controller(problem, math.inf), DisturbanceEstimator(problem)
    for w in np.random.default_rng(0).uniform(-1e-3, 1e-3, (10, 2)):
        estimator.add(w)
        if estimator.is_due:
            controller.update(problem.changed(estimator.refresh().changes()))
    assert controller.sample_count == 15


@pytest.mark.parametrize("file", sorted(HERE.glob("problems/*.yaml")), ids=lambda file: file.stem)
def test_the_problem_files(file):
    solution = solve(load_problem(file))
    assert solution.converged
    if file.stem != "mass_spring_gusts":
        assert solution.cost == pytest.approx(COSTS[file.stem], rel=1e-6)


def test_a_problem_that_names_a_built_in_model_by_its_old_module():
    problem = load_problem("mass_spring")
    model = {
        "module": "drnmpc_ros.problem.plants.mass_spring",
        "states": ["position", "velocity"],
        "inputs": ["force"],
        "parameters": problem.document["model"]["parameters"],
    }
    again = problem_from_document(problem.document | {"model": model}, allow_code=True)
    assert np.array_equal(again.model.step([1, 2], [3]), problem.model.step([1, 2], [3]))


def test_the_recorded_bag_is_reported_replayed_and_decoded():
    from drnmpc_ros.nodes import records

    found = result("report", RECORDED)
    assert found["steps"]["statuses"] == {"optimal": 31, "stopped": 1}
    assert found["missing"] == found["notes"] == []
    assert result("replay", RECORDED)["max_difference"][0] < 1e-3
    assert records.decode_step(recorded("/step")[0].message.data).measured.tolist() == [-1, 0]
