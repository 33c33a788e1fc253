import numpy as np
import pytest

from drnmpc_ros.errors import InputError
from drnmpc_ros.files.logs import read_log

STATES, INPUTS = ["pivot/position", "pivot/velocity"], ["pivot/effort"]


def table(header, times=("0", "0.5"), separator=","):
    return f"{header}\n{times[0]},1,2,3\n{times[1]},4,5,6\n".replace(",", separator)


def read(folder, text, states=STATES, **options):
    (folder / "log.csv").write_text(text)
    return read_log(folder / "log.csv", states, INPUTS, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("time,pivot/position,pivot/velocity,pivot/effort"), {}),
        (table("", ("0.0", "0.5")), {}),
        (table("# t angle velocity torque", separator=" "), {}),
        (table("Time [ms],Position (rad),Velocity,Torque", (0, 500)), {}),
        (table("t_ns,position,velocity,effort", (10**18, 10**18 + 5 * 10**8)), {}),
        (table("time,position,velocity,effort\nms,rad,rad/s,Nm", (0, 500)), {}),
        (table("time,position,velocity,effort", (0, 500)), {"time_unit": "ms"}),
        (
            table("stamp,angle,velocity,force", ("2025-03-01 23:59:59.5", "2025-03-02T00:00:00Z")),
            {},
        ),
        (table("clock,q,velocity,effort"), {"columns": {"time": "clock", "pivot/position": "q"}}),
        ("Nr;torque;velocity;position;time\n1;3;2;1;0\n2;6;5;4;0,5\n", {}),
    ],
)
def test_a_form_gives_the_clean_log(tmp_path, text, options):
    log = read(tmp_path, text, **options)
    assert np.diff(log.times) == pytest.approx([0.5], abs=1e-6)
    assert (log.states.tolist(), log.inputs.tolist()) == ([[1, 2], [4, 5]], [[3], [6]])


def test_a_temperature_is_not_the_time(tmp_path):
    log = read(tmp_path, "T,t,c,effort\n300,0,1,2\n", ["c", "T"])
    assert (log.times.tolist(), log.states.tolist()) == ([0], [[1, 300]])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (table("time,position,velocity,current"), {}, "no column for 'pivot/effort'.*--column"),
        (table("time [ticks],position,velocity,effort"), {}, "--time-unit"),
        (table("time,position,velocity,effort", (0, "noon")), {}, "line 3, column 'time'"),
        (table(""), {"columns": {"speed": "v"}}, "--column speed: must be one of"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, **options)
