"""Which value each node gets from files and arguments. None of this needs ROS."""

import pytest

from drnmpc_ros import load_problem
from drnmpc_ros.errors import InputError
from drnmpc_ros.problem.shipped import shipped_problems
from drnmpc_ros.ros import parameter_order, parameters
from drnmpc_ros.ros.live_values import live_values
from drnmpc_ros.ros.parameter_files import split_arguments
from drnmpc_ros.ros.parameter_values import to_ros
from drnmpc_ros.ros.startup import bringup


@pytest.fixture
def file(tmp_path):
    def write(*blocks, encoding="utf-8"):
        text = "".join(f"{name}:\n  ros__parameters: {values}\n" for name, values in blocks)
        (tmp_path / "p.yaml").write_text(text, encoding)
        return str(tmp_path / "p.yaml")

    return write


def _values(specs, name):
    return [spec.value(name) for spec in specs]


@pytest.mark.parametrize("order", [1, -1])
def test_an_exact_name_beats_a_wildcard_and_an_argument_beats_both(file, order):
    blocks = [
        ("/lab/controller", "{plan_period: 4}"),
        ("controller", "{plan_period: 3, timeout_periods: 3}"),
        ("/lab/*", "{plan_period: 2, timeout_periods: 2, state_limit: 2}"),
        ("/**", "{plan_period: 1, timeout_periods: 9, state_limit: 1, autostart: yes}"),
    ]
    name = file(*blocks[::order])
    controller, _ = bringup.testbed({"autostart": "false"}, "lab", name)
    names = ("plan_period", "timeout_periods", "state_limit", "autostart")
    assert [controller.value(each) for each in names] == [4, 3, 2, False]
    assert bringup.testbed({}, "lab", name)[0].value("autostart") is True


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_value_replaces_an_earlier_one_of_any_type(file, encoding):
    stated = '{delay: "0.1", noise: [0.05, 0], seed: 9007199254740993, cost.Q: [[2, 0], [0, 1.5]]}'
    controller, plant, _ = bringup.simulation({}, "", file(("/**", stated), encoding=encoding))
    assert [plant.value(name) for name in ("delay", "noise", "seed")] == [0.1, [0.05, 0], 2**53 + 1]
    assert controller.value("cost.Q") == [[2, 0], [0, 1.5]]


def test_on_a_nodes_command_line_the_later_value_wins(file):
    name = file(("/controller", "{delay: 0.2, resume: false}"))
    words = ["-p", "x", "--ros-args", "-p", "resume:=true", "--params-file", name, "-r", "a:=b"]
    words += ["-p", 'delay:="0.3"', "-p", "plant_sim:delay:=4", "--", "-p"]
    sources, others = split_arguments(words)
    assert parameter_order.resolve(sources, "/controller") == {"delay": "0.3", "resume": "false"}
    assert others == ["-p", "x", "--ros-args", "-r", "a:=b", "--", "-p"]


def test_the_other_nodes_take_what_they_share_from_the_controllers_block(file):
    name = file(("/controller", "{problem: pendulum, delay: 0.1, use_sim_time: true}"))
    for specs in (bringup.simulation({}, "", name), bringup.testbed({}, "", name)):
        assert all(problem.endswith("/pendulum.yaml") for problem in _values(specs, "problem"))
        assert set(_values(specs, "delay")) == {0.1}
    assert _values(specs, "use_sim_time") == [True, True]
    assert bringup.experiment_in(name) == {"problem": "pendulum"}
    unknown_delay = bringup.simulation({}, "", file(("/plant_sim", "{delay: 0.1}")))
    assert _values(unknown_delay, "delay") == [0, 0.1, 0]


@pytest.mark.parametrize(
    ("blocks", "cause"),
    [
        ([("/controller", "{constraints.input.upper: [1]}")], "/controller would be lost"),
        ([("controler", "{resume: false}")], "controler would be lost"),
        ([("mpc", "{safety: {safe_input: [1]}}")], "mpc would be lost"),
        ([("/other/**", "{delay: 1}"), ("/**", "{delay: 2}")], "would be lost"),
        ([("controller", "{noise: 0.1}")], "is a parameter of plant_sim"),
        ([("controller", "{horizon: 5}")], "no node has a parameter horizon"),
        ([("/**", "{dealy: 0.1}")], "did you mean delay"),
        ([("/**", "{constraints: {input: {max: [1]}}}")], "constraints.input.max"),
        ([("/**", "{delay: soon}")], "p.yaml: parameter delay"),
        ([("/**", "{state.topic: a, state: {topic: b}}")], "line 2: state.topic is set twice"),
        ([("/**", "{a: &a [1], b: *a}")], "alias"),
        ([("/**", "[delay]")], "not a ROS parameter file"),
        ([("/**", "{delay: [")], "is not YAML"),
        ([("controller", "{lockstep: true}"), ("plant_sim", "{lockstep: no}")], "the same for all"),
    ],
)
def test_a_value_that_would_be_lost_is_an_error(file, blocks, cause):
    with pytest.raises(InputError, match=cause):
        bringup.simulation({}, "lab", file(*blocks))


def test_a_file_in_a_legacy_code_page_is_refused_with_its_line(file):
    with pytest.raises(InputError, match="line 2: this is not UTF-8"):
        bringup.testbed({}, "", file(("/**", "{samples_file: größe.csv}"), encoding="cp1252"))


def test_a_file_may_also_serve_other_robots_and_other_packages(file):
    name = file(
        ("/left/controller", "{resume: false}"),
        ("/right/controller", "{resume: true, delay: 0.1}"),
        ("controller_server", "{controller_frequency: 20.0}"),
        ("lifecycle_manager", "{autostart: true}"),
        ("plant_sim", "{problem: pendulum, noise: 0.1}"),
        ("/**", "{robot_description: arm, qos_overrides./clock.subscription.depth: 1}"),
    )
    controller, _ = bringup.testbed({}, "left", name)
    assert [controller.value(each) for each in ("resume", "delay", "autostart")] == [
        False,
        None,
        None,
    ]


def test_every_default_is_read_back_from_the_form_in_which_ros_shows_it():
    settings = [setting for own in parameters.OF_NODE.values() for setting in own]
    values = [(setting, setting.parse(setting.default)) for setting in settings]
    values += [(parameters.find("mismatch"), {"m": 1e-5, "k": 2.0})]
    values += [(parameters.find("cost.Q"), [[1e-7, 0.0], [0.0, 1.0]])]
    assert [setting.parse(to_ros(value)) for setting, value in values] == [v for _, v in values]


@pytest.mark.parametrize("name", shipped_problems())
def test_the_live_values_of_a_problem_state_that_problem(name):
    problem, names = load_problem(name), [setting.name for setting in parameters.TUNING]
    values = live_values(problem, names)
    assert all(values[key] is not None for key in names if not key.endswith((".f", "_change")))
    if values["reference.input"] == "auto":
        values["reference.input"] = None
    again = problem.changed(values)
    assert again.constraints.state.names == problem.constraints.state.names
    assert again.constraints.input.names == problem.constraints.input.names
    assert again.cost.Qf == pytest.approx(problem.cost.Qf)
    assert again.reference.inputs == pytest.approx(problem.reference.inputs)
    assert again.solver == problem.solver
