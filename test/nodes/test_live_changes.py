"""References, parameters and samples that change while the controller is active."""

import math

import numpy as np
import pytest
from ros_harness import LATCHED, wait_until

# isort: split
from controller_rig import WARN, X0, library_input, mass_state
from rcl_interfaces.srv import DescribeParameters, ListParameters
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray, String

from drnmpc_ros.learning.sample_set import SampleSet
from drnmpc_ros.messages import records

X = [-1.0, 0.3]


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({"reference.state": [1, 0]}, {}),
        ({"ambiguity.radius": "1e-05"}, {"ambiguity.radius": 1e-5}),
        ({"ambiguity.radius": 0}, {}),
        ({"cost.Q": "[10, 1.0]", "cost.R": 30}, {"cost.Q": [10, 1]}),
        ({"constraints.state.f": [0.2]}, {}),
        ({"constraints.input.lower": [-2.0], "constraints.input.upper": [2.0]}, {}),
    ],
)
def test_a_change_acts_on_the_very_next_step(rig, given, meant):
    rig.activate()
    before = rig.answer(mass_state(X))
    result = rig.set(given)
    assert result.successful, result.reason
    after = rig.answer(mass_state(X))
    assert (after.skipped, after.revision) == (0, 1)
    assert after.command == pytest.approx(library_input(X, changes=given | meant), rel=1e-4)
    if "reference.state" in given:
        assert after.reference.tolist() == [1, 0]
    else:
        assert after.command != pytest.approx(before.command, rel=1e-3)


def test_a_bad_value_is_refused_with_the_reason_and_changes_nothing(rig):
    rig.activate()
    for changes, reason in [
        ({"ambiguity.radius": -1.0}, "ambiguity.radius"),
        ({"ambiguity.radius": "wide"}, "must be a number"),
        ({"ambiguity.radius": math.nan}, "ambiguity.radius"),
        ({"cost.Q": [1.0, 2.0, 3.0], "ambiguity.radius": 0.0}, "cost.Q"),
        ({"cost.R": 0}, "positive definite"),
        ({"constraints.input.upper": [0.1]}, "safe_input"),
        ({"autostart": True}, "read-only"),
        ({"use_sim_time": False}, "when the node starts"),
    ]:
        result = rig.set(changes)
        assert not result.successful and reason in result.reason, changes
    step = rig.answer(mass_state(X))
    assert (step.revision, step.command) == (0, pytest.approx(library_input(X)))
    assert rig.ros.get("ambiguity.radius") == {"ambiguity.radius": 0.03}


def test_a_reference_may_leave_out_states_and_a_bad_one_is_refused(rig):
    rig.activate()
    references = rig.publisher(JointState, "reference")
    references.publish(JointState(name=["mass"], position=[0.5]))
    wait_until(lambda: rig.answer(mass_state(X)).reference.tolist() == [0.5, 0])
    references.publish(JointState(name=["mass"], position=[math.inf]))
    rig.report("refused a reference", WARN)
    assert rig.answer(mass_state(X)).reference.tolist() == [0.5, 0]
    assert not any(step.skipped for step in rig.steps)


def test_new_samples_reach_the_backoffs_and_bad_ones_do_not(rig):
    backoffs = rig.ros.listen(Float64MultiArray, "backoffs")
    rig.activate({"plan_period": 0})
    problems = rig.ros.listen(String, "problem", LATCHED)
    samples = rig.publisher(Float64MultiArray, "samples", LATCHED)
    support = {"lower": np.array([0, -0.1]), "upper": np.array([0, 0.1])}
    for found in (np.array([[0, 0.01], [0, 0.03]]), np.full((3, 2), math.nan)):
        data = records.encode_samples(SampleSet(found, support, 0.0, False))
        samples.publish(Float64MultiArray(data=data.tolist()))
        wait_until(lambda: rig.answer(mass_state(X0)).sample_count == 2)
    rig.report("refused the logger's samples", WARN)
    assert rig.answer(mass_state(X0)).sample_count == 2
    assert not any(step.skipped for step in rig.steps)
    # The first back-off is the mean plus the radius.
    wait_until(lambda: records.decode_backoffs(backoffs[-1].data)[1][0, 0] == pytest.approx(0.05))
    wait_until(lambda: len(problems) == 2)
    announced = records.decode_problem(problems[-1].data)
    assert announced.document["ambiguity"]["samples"] == [[0, 0.01], [0, 0.03]]
    assert announced.parameters["state.fields"] == ["position[mass]", "velocity[mass]"]


def test_nothing_makes_an_active_node_load_code(rig, tmp_path):
    loads = tmp_path / "loads"
    (tmp_path / "model.py").write_text(
        f"open({str(loads)!r}, 'a').write('x')\n"
        "from drnmpc_ros.problem.models.plants.mass_spring import dynamics\n"
    )
    problem = tmp_path / "problem.yaml"
    problem.write_text(
        "model: {file: model.py, states: [mass/position, mass/velocity], inputs: [u],\n"
        "  parameters: {m: 2, k1: 3, k2: 2}}\n"
        "dt: 0.1\nhorizon: 20\ninitial_state: [0, 0]\ncost: {Q: [1, 1], R: [1]}\n"
        "ambiguity: {radius: 0, samples: [[0, 0]], support: {lower: [-1, -1], upper: [1, 1]}}\n"
    )
    rig.activate({"problem": str(problem)})
    assert rig.set({"problem": str(problem)}).successful, "it is the value in force"
    for name, value in {
        "problem": f"{tmp_path}/./problem.yaml",
        "state.type": "std_msgs/Bool",
    }.items():
        assert "while active" in rig.set({name: value}).reason
    assert not rig.transition("configure")
    assert rig.set({"cost.R": 2}).successful
    assert rig.answer(mass_state(X)).revision == 1
    assert loads.read_text() == "x"


def test_every_parameter_has_a_description(rig):
    names = rig.ros.call(ListParameters, "/controller/list_parameters").result.names
    ours = sorted(set(names) - {"use_sim_time", "start_type_description_service"})
    request = DescribeParameters.Request(names=ours)
    described = rig.ros.call(DescribeParameters, "/controller/describe_parameters", request)
    assert "problem" in ours
    assert [each.name for each in described.descriptors if each.description] == ours
