"""Our topics' layouts, and the parameter readers. Neither needs ROS."""

import math

import numpy as np
import pytest

from drnmpc_ros.errors import InputError
from drnmpc_ros.learning.sample_set import SampleSet
from drnmpc_ros.messages import records
from drnmpc_ros.ros import parameters
from drnmpc_ros.runtime.step_record import StepRecord
from drnmpc_ros.runtime.transit import Transit

VECTORS = [np.array(v, float) for v in ([1], [2, 3], [4, 5], [6, 7], [8])]
STEP = StepRecord("fallback", *VECTORS, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, True)
SAMPLES = SampleSet(np.ones((3, 2)), {"H": np.eye(2), "h": np.ones(2)}, 0.1, True, 4, 5, 6)


def test_the_layout_of_a_step_is_fixed():
    assert records.encode_step(STEP).tolist() == [
        *(1, 2, 1, 3),
        *range(9, 21),
        *(1, 0, 0),
        *(1, 8, 2, 3, 4, 5, 6, 7),
    ]


@pytest.mark.parametrize(
    ("encode", "decode", "value"),
    [
        (records.encode_step, records.decode_step, STEP),
        (records.encode_samples, records.decode_samples, SAMPLES),
    ],
)
def test_a_record_survives_and_a_damaged_one_is_refused(encode, decode, value):
    data = encode(value)
    np.testing.assert_equal(vars(decode(data)), vars(value))
    for damaged in ([], data[:-1], [2, *data[1:]], [1, math.nan, *data[2:]], [1, -1, *data[2:]]):
        with pytest.raises(records.LayoutError):
            decode(damaged)


@pytest.mark.parametrize(
    ("name", "given", "value"),
    [
        ("delay", 1, 1.0),
        ("delay", "1e-05", 1e-5),
        ("seed", "7", 7),
        ("resume", "False", False),
        ("cost.Q", "[100, 1.0]", [100, 1]),
        ("cost.Q", "[[2, 0], [0, 1e-3]]", [[2, 0], [0, 0.001]]),
        ("constraints.state.upper", ["inf", "0.5"], [math.inf, 0.5]),
        ("ambiguity.radius", "", None),
        ("state.fields", "a.x, b[j]", ["a.x", "b[j]"]),
        ("mismatch", "m=2.5, k1=4", {"m": 2.5, "k1": 4}),
    ],
)
def test_parameters_are_read_as_users_type_them(name, given, value):
    assert parameters.read(name, given) == value


@pytest.mark.parametrize(
    ("name", "given", "reason"),
    [
        ("delay", -1, "at least 0"),
        ("delay", "nan", "finite"),
        ("delay", True, "a number"),
        ("seed", 1.5, "whole"),
        ("cost.Q", "[1, 2", "like"),
        ("cost.Q", "[!!float 1]", "like"),
        ("cost.Q", "weights.csv", "a number"),
        ("outside_support", "clip", "widen, exclude"),
        ("dealy", 1, "did you mean delay"),
    ],
)
def test_a_bad_parameter_is_refused_with_the_rule(name, given, reason):
    with pytest.raises(InputError, match=reason):
        parameters.read(name, given)


def test_transit_tells_a_holdup_from_an_offset_of_the_clocks():
    transit = Transit()
    assert [transit.holdup(k / 10, 3600 + k / 10) for k in range(20)] == [0] * 20
    assert transit.holdup(2.0, 3603.0) == pytest.approx(1.0)
