"""One log, as many programs export it. Each form must give the residuals that were put in."""

import argparse
import io
import re
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from scipy.io.matlab import MatlabObject
from table_kit import matlab, matlab_73, structs, workbook

from drnmpc_ros import load_problem
from drnmpc_ros.cli.log_input import add_log_options, read_plant_log
from drnmpc_ros.errors import InputError
from drnmpc_ros.learning.residuals import find_residuals

DT, N = 0.04, 60
PROBLEM = load_problem("pendulum").changed({"dt": DT})
RANDOM = np.random.default_rng(0)
KICKS, U = RANDOM.uniform(-1, 1, (N - 1, 2)) * [1e-4, 1e-2], RANDOM.uniform(-0.5, 0.5, N)
STATES = [np.array([1.0, 0.0])]
for kick, torque in zip(KICKS, U, strict=False):
    STATES.append(PROBLEM.model.step(STATES[-1], [torque]) + kick)
T, (X, V) = np.arange(N) * DT, np.transpose(STATES)
ALL, NAMED = np.column_stack([T, X, V, U]), {"time": T, "position": X, "velocity": V, "torque": U}
HEAD, NOON = "time,position,velocity,torque", datetime(2025, 3, 1, 11, 59, 59)
MOMENTS = [NOON + timedelta(seconds=t) for t in T]
SEC, NANOSEC = np.divmod(1_700_000_000 * 10**9 + np.arange(N) * 40_000_000, 10**9)


def csv(head, *columns):
    rows = [",".join(map(str, row)) for row in zip(*columns, strict=True)]
    return "\n".join([head, *rows, ""]).lstrip()


def timed(times, head=HEAD):
    return csv(head, times, X, V, U)


def topics(head, *parts):
    """Each of `parts` is times, and the columns from its first on. They get rows of their own."""
    rows = [
        (
            t,
            ",".join([str(t), *[""] * first, *map(str, row)])
            + "," * (head.count(",") - first - len(row)),
        )
        for times, first, columns in parts
        for t, *row in zip(times, *columns, strict=True)
    ]
    return "\n".join([head, *(row for _, row in sorted(rows)), ""])


def with_line(text, number, line):
    lines = text.split("\n")
    return "\n".join([*lines[: number - 1], line, *lines[number:]])


def npz(**arrays):
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def read(content, options="", problem=PROBLEM):
    Path("log.mat" if content[:3] == b"\0\0\0" else "log").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    parser = argparse.ArgumentParser()
    parser.add_argument("log", type=Path)
    add_log_options(parser)
    arguments = parser.parse_args([str(next(Path().glob("log*"))), *options.split()])
    return read_plant_log(problem, problem.measured_names, arguments)


def residuals(given):
    return find_residuals(PROBLEM.model, given.log, given.delay, given.parameters).values


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


CLEAN = timed(T)
JUGGLER = "__time,/joint_states/pivot/position,/joint_states/pivot/velocity,/commands/pivot/effort"
FLATTENED = "stamp.sec,stamp.nanosec,name[0],position[0],velocity[0],effort[0]"
LABVIEW = (
    "LabVIEW Measurement,\nSeparator,Tab\nTime,17:18:18.9\n***End_of_Header***,\n,\nChannels,3\n"
    "Samples,60,60,60\nY_Unit_Label,deg,rpm,Nm\nX_Dimension,Time,Time,Time\n***End_of_Header***,\n"
    "X_Value,position,velocity,torque,Comment"
)
DEGREES, RPM = np.degrees(X), V * 30 / np.pi
SIGNALS = structs(*({"values": NAMED[n], "dimensions": 1, "label": n} for n in list(NAMED)[1:]))
DSPACE = {
    "X": {"Name": "", "Data": T[None], "Unit": "s"},
    "Y": structs(
        {"Name": "Out1", "Path": "Model Root/position", "Data": DEGREES[None], "Unit": "deg"},
        {"Name": "Out1", "Path": "Model Root/velocity", "Data": V[None], "Unit": ""},
        {"Name": "In1", "Path": "Model Root/torque", "Data": U[None], "Unit": "Nm"},
    ),
}
# The form, its options, and a part of each note that it must get.
SAME = {
    "PlotJuggler": [topics(JUGGLER, (T, 0, [X, V]), (T + 1e-6, 2, [U]))],
    "PlotJuggler with latency, a measured effort and another topic": [
        topics(
            JUGGLER + ",/joint_states/pivot/effort,/imu/z",
            *(
                (T + 1.7e9, 0, [X, V, [""] * N, U * 0]),
                (T + 1.7e9 + 0.003, 2, [U]),
                (T + 1.7e9 + 0.01, 4, [X]),
            ),
        ),
        "",
        "read from the column '/commands/pivot/effort'",
        "stamped 3 ms after",
    ],
    "a topic for each state": [
        topics("t,position,velocity,torque", (T, 0, [X]), (T + 1e-5, 1, [V]), (T, 2, [U]))
    ],
    "filled with NaN": [
        csv(
            HEAD,
            np.repeat(T, 2),
            *(np.c_[c, c * np.nan][:, ::s].ravel() for c, s in [(X, 1), (V, 1), (U, -1)]),
        )
    ],
    "timetable": [timed([f"{t:g} sec" for t in T])],
    "timetable with tabs": [timed([f"{t:g} sec" for t in T]).replace(",", "\t")],
    "milliseconds in words": [timed([f"{1e3 * t:g} ms" for t in T])],
    "MATLAB's dates": [timed([f"{m:%d-%b-%Y %H:%M:%S.%f}" for m in MOMENTS])],
    "American dates": [timed([f"{m:%m/%d/%Y %I:%M:%S.%f %p}" for m in MOMENTS])],
    "German dates": [
        timed([f"{m:%d_%m_%Y %H:%M:%S.%f}" for m in MOMENTS]).translate({44: ";", 46: ",", 95: "."})
    ],
    "minutes and seconds": [
        timed([f"05:{t:05.2f}" for t in T], HEAD.replace("time", "time [mm:ss]"))
    ],
    "pandas' durations": [timed([f"0 days 00:00:{t:09.6f}" for t in T])],
    "pandas' index": [timed(T, HEAD[4:]), "", "time is read from column 1"],
    "pandas' printout": [csv(HEAD, range(N), T, X, V, U).replace(",", "  ")],
    "serial dates": [timed(np.round(45717.5 + T / 86400, 10)), "", "Excel's serial dates"],
    "fractions of a day": [timed(0.5 + T / 86400), "", "in days"],
    "sec and nanosec": [csv("nanosec,sec," + HEAD[5:], NANOSEC, SEC, X, V, U)],
    "a header's stamp": [
        csv("header.stamp.sec,header.stamp.nanosec," + HEAD[5:], SEC, NANOSEC, X, V, U)
    ],
    "a flattened JointState": [
        csv(FLATTENED, SEC, NANOSEC, ["pivot"] * N, X, V, U),
        "",
        *["is read from"] * 3,
    ],
    "an empty stamp before its parts": [
        csv("seq,stamp,secs,nsecs," + HEAD[5:], range(N), [""] * N, SEC, NANOSEC, X, V, U)
    ],
    "ros2 topic echo": [csv("", SEC, NANOSEC, [""] * N, ["pivot"] * N, X, V, U)],
    "ros2 topic echo, by number": [
        csv("", SEC, NANOSEC, ["pivot"] * N, V, X, U, U * 0),
        "--column position=5 --column velocity=4 --column effort=6",
    ],
    "rostopic echo": [
        timed(SEC * 10**9 + NANOSEC, "%time,field.position0,field.velocity0,field.effort0"),
        "",
        *["is read from"] * 3,
        "in ns since 1970",
    ],
    "a period": [csv(HEAD[5:], X, V, U), "--period 0.04"],
    "a period and no header": [csv("", X, V, U), "--period 0.04"],
    "a period in place of a coarse time": [timed(T.round()), "--period 0.04"],
    "a short name": [timed(T, HEAD.replace("torque", "tau")), "--column effort=tau"],
    "numbered titles": [timed(T, "t,x1,x2,u"), "", "from 'x1', 'x2'", "from 'u'"],
    "quoted line breaks": [csv(HEAD + ",note", T, X, V, U, ['"a,\n\n1 ""b"""', "", ""] * 20)],
    "ditto marks": [csv(HEAD + ",note", T, X, V, U, ["", '"', ""] * 20)],
    "a row of units": [csv(HEAD + "\ns,deg,deg/s,Nm", T, DEGREES, np.degrees(V), U)],
    "units in a comment": [csv(HEAD + "\n# s,°,U/min,N·m", T, DEGREES, RPM, U)],
    "revolutions as 1/min": [
        csv("t,angle [rev],velocity [1/min],torque", T, X / 2 / np.pi, RPM, U)
    ],
    "milliseconds after a colon": [timed([f"{m:%H:%M:%S:%f}"[:-3] for m in MOMENTS])],
    "units above": [csv("s,deg,rpm,Nm\n" + HEAD, T, DEGREES, RPM, U)],
    "units in a code page": [
        csv("t,angle [°],velocity (°/s),torque", T, DEGREES, np.degrees(V), U).encode("cp1252")
    ],
    "units as endings": [
        csv("Time_ms,Angle_deg,velocity in rpm,torque / Nm", 1e3 * T, DEGREES, RPM, U)
    ],
    "a scale": [csv(HEAD + " [mNm]", T, X, V, -1e3 * U), "--scale torque=-1e-3"],
    "LabVIEW": [csv(LABVIEW, T, DEGREES, RPM, U).translate({44: "\t", 46: ","})],
    "a time for each": [
        csv("t,position,velocity,t,torque", T, X, V, T + 0.002, U),
        "",
        "2 ms after",
    ],
    "commands ahead": [csv(HEAD + ",cmd_time", T, X, V, U, T + 0.09), "", "90 ms behind"],
    "commands on another clock": [csv(HEAD + ",t_u", T, X, V, U, T + 1.7e9), "", "Clock skew"],
    "a stated skew": [
        csv(HEAD + ",sent", T, X, V, U, T - 0.05),
        "--column input_time=sent --skew 0.05",
    ],
    "variables": [matlab({**NAMED, "gain": 3, "note": "a"}, do_compression=True)],
    "version 4": [matlab(NAMED, format="4")],
    "version 7.3": [matlab_73(NAMED)],
    "one input fewer": [
        matlab({"t": T, "x": ALL[:, 1:3].T, "u": U[:-1]}),
        "",
        "'x(1)', 'x(2)'",
        "'u'",
    ],
    "a struct": [matlab({"run": NAMED})],
    "one of two structs": [
        matlab({"a": {name: 2 * each[:9] for name, each in NAMED.items()}, "b": NAMED}),
        "--column position=b.position --column velocity=b.velocity --column effort=b.torque",
    ],
    "a struct for each moment": [
        matlab({"log": structs(*(dict(zip(NAMED, row, strict=True)) for row in ALL))})
    ],
    "a matrix": [matlab({"data": ALL})],
    "Simulink's To File": [matlab_73({"ans": ALL.T})],
    "a matrix and its names": [
        matlab({"d": ALL[:, ::-1], "n": np.array(list(NAMED)[::-1], dtype=object)})
    ],
    "structure with time": [matlab({"out": {"time": T, "signals": SIGNALS, "blockName": "a/b"}})],
    "structure with time, 7.3": [matlab_73({"out": {"time": T, "signals": SIGNALS}})],
    "a structure for each signal": [
        matlab(
            {n: {"time": T, "signals": {"values": NAMED[n], "label": ""}} for n in list(NAMED)[1:]}
        )
    ],
    "one signal of three": [
        matlab({"s": {"time": T, "signals": {"values": ALL[:, 1:]}}}),
        "",
        "in that order",
    ],
    "dSPACE": [matlab({"rec": DSPACE}), "", *["is read from"] * 3],
    "npz": [npz(**NAMED)],
    "a workbook": [
        workbook({"About": [["Rig", 2]], "Log": [["A\ntitle"], [], list(NAMED), *ALL.tolist()]})
    ],
    "a workbook with dates": [workbook({"a": [list(NAMED), *zip(MOMENTS, X, V, U, strict=True)]})],
    "a chosen sheet": [
        workbook({"a": [list(NAMED), [1, 2, 3, 4]], "b": ALL.tolist()}),
        "--sheet b",
    ],
}


@pytest.mark.parametrize("form", SAME)
def test_a_form_gives_the_residuals_that_were_put_in(form):
    given, notes = read(*SAME[form][:2]), SAME[form][2:]
    assert residuals(given) == pytest.approx(KICKS, abs=1e-9)
    assert len(given.log.notes) == len(notes), given.log.notes
    assert all(part in note for part, note in zip(notes, given.log.notes, strict=True))


@pytest.mark.parametrize(
    "line",
    [
        "0.4,1,nan,0",
        "0.4,1,,0",
        "0.4,#N/A,1,0",
        "0.4,1,2,-inf",
        "0.4,1.0.44,1,0",
        "0.4,1",
        "0.4,1,0.44,1,1,0",
        "rebooting",
        "nan,1,1,0",
        "0.4,1,1.8e308,0",
    ],
)
def test_a_bad_row_is_left_out_and_named(line):
    given = read(with_line(CLEAN, 12, line))
    assert residuals(given) == pytest.approx(np.delete(KICKS, [9, 10], 0))
    (note,) = given.log.notes
    assert "line 12" in note and "left out" in note


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_largest_number_does_not_hide_an_index():
    given = read(csv("", np.r_[1:11, 1.7e308, 12 : N + 1], T, X, V, U))
    assert residuals(given) == pytest.approx(KICKS)


@pytest.mark.parametrize("cut", [2, 30])
def test_a_last_row_that_was_cut_is_left_out(cut):
    given = read(csv("t,torque,position,velocity", T, U, X, [f"{v:.17e}" for v in V])[:-cut])
    assert residuals(given) == pytest.approx(KICKS[:-1])
    assert "line 61" in given.log.notes[0] and "cut short" in given.log.notes[0]


def test_rows_keep_their_numbers_and_their_times_after_a_lost_one():
    text = csv("position,velocity,torque,note", X, V, U, ['"a\nb"', *[""] * (N - 1)])
    given = read(with_line(with_line(text, 13, ",,,"), 23, "1,nan,1,"), "--period 0.04")
    assert residuals(given) == pytest.approx(np.delete(KICKS, [0, 9, 10, 19, 20], 0))
    assert "line 23" in given.log.notes[0]


@pytest.mark.parametrize("line", ["0.360001,,,nan", "0.36?,,"])
def test_a_bad_command_among_topics_is_not_replaced_by_the_one_before(line):
    given = read(with_line(SAME["PlotJuggler"][0], 21, line))
    assert residuals(given) == pytest.approx(np.delete(KICKS, [9, 10], 0))
    assert "line 21" in given.log.notes[0]


def test_an_estimator_keeps_partial_rows_and_gets_its_angle_in_radians():
    problem = PROBLEM.changed({"estimator": {"measured": list(PROBLEM.model.state_names)}})
    log = read(with_line(with_line(CLEAN, 12, "0.4,1,,0"), 14, "0.48,,,0"), "", problem).log
    assert np.argwhere(np.isnan(log.states)).tolist() == [[10, 1]] and len(log.times) == N - 1
    assert "line 14" in log.notes[0] and "kept without" in log.notes[1]
    problem = PROBLEM.changed({"estimator": {"measured": ["pivot/position"]}})
    log = read(csv("t,angle [deg],torque", T, DEGREES, U), "", problem).log
    assert log.states[:, 0] == pytest.approx(X) and not log.notes


def test_a_skew_is_corrected_in_a_log_of_the_angle_alone():
    problem = PROBLEM.changed({"estimator": {"measured": ["pivot/position"]}})
    log = read(csv("t,position,torque,cmd_time", T, X, U, T + 0.09), "", problem).log
    assert "90 ms behind" in log.notes[0] and log.input_times == pytest.approx(T)


def test_commands_that_seem_late_are_not_moved_unasked():
    given = read(csv(HEAD + ",cmd_time", T, X, V, U, T - 0.05))
    assert "--skew 0.05;" in given.log.notes[0] and "--delay 0.05" in given.log.notes[0]
    assert residuals(given)[:, 1].std() > 0.1


@pytest.mark.parametrize(
    ("content", "part", "is_doubt"),
    [
        (
            csv(HEAD, T, X, 0 * V, U),
            "velocity never changes: it is always 0, while pivot/pos",
            True,
        ),
        (csv(HEAD, T, X, 0 * V + 0.3, U), "velocity never changes: it is always 0.3, while", True),
        (csv(HEAD, T, 0 * X, V, U), "position never changes: it is always 0, while its rate", True),
        (csv(HEAD, T, 1e-3 * U, 0 * V, U), "velocity never changes: it is always 0, so", False),
        (csv(HEAD, T, X, V, 0 * U), "effort never changes", False),
        (csv(HEAD + " (mNm)", T, X, V, U), "--scale pivot/effort=0.001", False),
        (csv(HEAD + "_Ncm", T, X, V, U), "--scale pivot/effort=0.01", False),
        (csv(HEAD + "\ns,counts,rad/s,Nm", T, X, V, U), "in 'counts' and is not converted", False),
        (csv(HEAD, T, X, RPM, U), "changes 0.10", False),
        (csv(HEAD, T, X, -V, U), "changes -1", False),
        (csv(HEAD, T, DEGREES, np.degrees(V), U), "If it is in degrees", False),
        (workbook({"a": ALL.tolist(), "b": ALL.tolist()}), "and not 'b'", False),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 70 else "",
)
def test_what_may_be_wrong_gets_a_note(content, part, is_doubt):
    log = read(content).log
    assert len(log.notes) == 1 and part in log.notes[0]
    assert log.doubts == log.notes * is_doubt


REFUSED = {
    "no column for 'time'.*--period": [csv(HEAD[5:], X, V, U)],
    "3 columns and no header.*--period": [csv("", X, V, U)],
    "no row has a value.*--period": [timed([""] * N)],
    "no column for 'tau', which --column gives": [CLEAN, "--column effort=tau"],
    "pivot/effort is given twice": [CLEAN, "--scale effort=1 --scale torque=2"],
    "other than 0": [CLEAN, "--scale effort=0"],
    "--period: takes the place": [CLEAN, "--period 1 --time-unit ms"],
    "one time for states and commands": [CLEAN, "--skew 0.1"],
    "line 2: has 7 cells.*decimal commas": [timed(np.arange(N)).replace(".", ",")],
    "line 12.*other cells have ','": [
        with_line(CLEAN.translate({44: ";", 46: ","}), 12, "1;1.5;1;1")
    ],
    "starts again": [topics(JUGGLER, (T, 0, [X, V]), (T + 1e-6, 2, [U])) * 2],
    "'a.position'.*'b.position'.*--column": [matlab({"a": NAMED, "b": NAMED})],
    r"'position\[0\]'.*'position\[1\]'.*--column": [
        csv("t,position[0],position[1],velocity,torque", T, X, X, V, U)
    ],
    "'torque' has 30 values.*input_time": [matlab({**NAMED, "torque": U[::2]})],
    "no vector or matrix": [matlab({"gain": 3})],
    "cannot be read as|is damaged": [matlab(NAMED)[:300]],
    "has no sheet 'c', but 'a'": [workbook({"a": ALL.tolist()}), "--sheet c"],
    "--sheet: has no meaning": [CLEAN, "--sheet c"],
    "is a ROS 1 bag.*rosbags-convert": [b"#ROSBAG V2.0\nE\0\0\0"],
    "is a zip archive": [npz(a=T).replace(b"a.npy", b"a.csv")],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_refusal_names_the_cause(cause):
    with pytest.raises(InputError, match=cause):
        read(*REFUSED[cause])


def test_a_small_skew_is_found_among_fast_states():
    fine = [STATES[0]]
    for torque in np.repeat(U, 4)[:-1]:
        fine.append(PROBLEM.model.flow(fine[-1], [torque], DT / 4))
    states = (np.arange(4 * N) * DT / 4, 0, np.transpose(fine))
    given = read(topics(JUGGLER, states, (T + 0.003, 2, [U])))
    assert "3 ms behind" in given.log.notes[0]
    assert given.log.input_times == pytest.approx(T, abs=1e-5)


def test_the_example_of_the_docs():
    text = (Path(__file__).parents[2] / "docs/logs.md").read_text()
    log = read(re.search(r"```csv\n(.*?)```", text, re.S)[1]).log
    assert log.states == pytest.approx(np.array([[1, 0], [0.991, -0.44]]), abs=1e-3)


def test_a_row_that_lost_a_cell_is_not_shifted():
    given = read(with_line(csv(HEAD + ",current", T, X, V, U, U), 12, "0.4,1,0,0"))
    assert residuals(given) == pytest.approx(np.delete(KICKS, [9, 10], 0))


def test_an_object_that_only_matlab_reads_is_called_that():
    with pytest.raises(InputError, match=r"only MATLAB can read.*writetimetable"):
        read(matlab({"run": MatlabObject(structs({"Data": X}), "timeseries")}))
