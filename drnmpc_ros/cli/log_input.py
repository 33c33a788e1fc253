"""Reads the log that `calibrate` is given, whether it is a table or a bag."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drnmpc_ros.analysis.log_checks.channels import check_channels
from drnmpc_ros.analysis.log_checks.command_times import place_commands
from drnmpc_ros.analysis.log_checks.kinematics import angular_kinds
from drnmpc_ros.analysis.wording import printable
from drnmpc_ros.arrays import Array
from drnmpc_ros.bags.bag import is_bag
from drnmpc_ros.cli import bag_options as options
from drnmpc_ros.errors import InputError
from drnmpc_ros.files.log_parts.options import TableOptions
from drnmpc_ros.files.logs import Log
from drnmpc_ros.files.numbers import as_number
from drnmpc_ros.files.times import TIME_UNITS
from drnmpc_ros.learning.parameter_columns import at_states, read_log_with_parameters
from drnmpc_ros.problem.problem import Problem

_FOR_BAGS = ("namespace", "state_topic", "state_fields", "command_topic", "command_fields", "msg")
_FOR_TABLES = ("column", "time_unit", "period", "scale", "sheet", "skew")


@dataclass(frozen=True, eq=False)
class PlantLog:
    """A log, and what else is needed to predict it."""

    log: Log
    parameters: Array | None
    """The varying parameters p at each of the log's states."""
    delay: float
    window: tuple[float, float] = (-math.inf, math.inf)
    """The part that is asked for, in seconds from the log's first state."""


def add_log_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a table")
    group.add_argument(
        "--column",
        action="append",
        metavar="NAME=TITLE",
        help="the title or number of the column for a measured value, an input, a varying "
        "parameter, time or input_time; may be repeated",
    )
    group.add_argument("--time-unit", choices=TIME_UNITS, help="of the time column")
    group.add_argument(
        "--period", type=_period, metavar="S", help="the seconds between rows, in place of a time"
    )
    group.add_argument(
        "--scale",
        action="append",
        metavar="NAME=FACTOR",
        help="multiply a column by FACTOR, whatever unit it states; may be repeated",
    )
    group.add_argument("--sheet", metavar="NAME", help="which sheet, where a workbook has several")
    group.add_argument(
        "--skew",
        type=_finite,
        metavar="S",
        help="seconds by which the states' clock is ahead of the commands', where they have times "
        "of their own",
    )
    options.add_bag_options(parser)


def read_plant_log(
    problem: Problem, measured: Sequence[str], arguments: argparse.Namespace
) -> PlantLog:
    """The log's `states` have one column for each name in `measured`."""
    path = arguments.log
    from_bag = is_bag(path)
    for name in _FOR_TABLES if from_bag else _FOR_BAGS:
        if getattr(arguments, name) is not None:
            kind = "bag" if from_bag else "table"
            raise InputError(f"--{name.replace('_', '-')}: has no meaning for {path}, a {kind}")
    given = _from_bag(problem, arguments) if from_bag else _from_table(problem, measured, arguments)
    log = check_channels(problem, measured, given.log, given.window)
    notes, doubts = (tuple(map(printable, each)) for each in (log.notes, log.doubts))
    return replace(given, log=replace(log, notes=notes, doubts=doubts))


def _from_table(
    problem: Problem, measured: Sequence[str], arguments: argparse.Namespace
) -> PlantLog:
    path, model, delay = arguments.log, problem.model, arguments.delay or 0.0
    scales = _pairs(arguments.scale, "--scale", "NAME=FACTOR, such as effort=0.001")
    table_options = TableOptions(
        _pairs(arguments.column, "--column", "NAME=TITLE, such as time=stamp"),
        arguments.time_unit,
        arguments.period,
        {name: _factor(name, text) for name, text in scales.items()},
        arguments.sheet,
        angular_kinds(problem, measured),
        model.dt,
        keeps_partial_rows=problem.estimator is not None,
    )
    log, p, absent = read_log_with_parameters(path, model, measured, table_options)
    if arguments.skew and log.input_times is log.times:
        raise InputError(f"--skew: {path} has one time for states and commands; see --delay")
    log = place_commands(problem, log, delay, arguments.skew)
    notes = _absent(problem, absent, f"{path} has no column for")
    log = replace(log, notes=(*log.notes, *notes))
    return PlantLog(log, at_states(log, p, model.dt), delay, options.window(arguments))


def _from_bag(problem: Problem, arguments: argparse.Namespace) -> PlantLog:
    path, model = arguments.log, problem.model
    recording = options.read_bag(path, problem, arguments)
    if not len(recording.measurements) or not len(recording.commands):
        cause = " ".join([f"{path}: calibrating needs states and commands.", *recording.missing])
        raise InputError(printable(cause))
    recorded = recording.shared_parameters(model)
    notes = _absent(problem, [n for n in model.varying if n not in recorded], f"{path} lacks")
    log = replace(recording.log(), notes=(*recording.notes, *notes))
    return PlantLog(log, recording.parameters_at(log.times, model), recording.delay)


def _absent(problem: Problem, names: list[str], lead: str) -> list[str]:
    """Only the parameters that enter the dynamics bear on the residuals."""
    model = problem.model
    used = np.zeros(len(model.varying_values), dtype=bool)
    used[model.equations.right_side.jac_sparsity(0, 2).get_col()] = True
    return [
        f"{lead} the varying parameter {name}, so the problem's value is used"
        for name in names
        if used[model.varying[name]].any()
    ]


def _pairs(texts: list[str] | None, option: str, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or ():
        name, _, value = text.partition("=")
        if not name or not value:
            raise InputError(f"{option} {text}: must be {form}")
        if found.setdefault(name, value) != value:
            raise InputError(f"{option} {text}: {name} is given twice")
    return found


def _factor(name: str, text: str) -> float:
    value = as_number(text)
    if not value or not 1e-100 < abs(value) < 1e100:
        raise InputError(f"--scale {name}={text}: the factor must be a finite number other than 0")
    return value


def _finite(text: str) -> float:
    value = as_number(text)
    if value is None or not abs(value) < 1e100:
        raise argparse.ArgumentTypeError(f"{text} must be a finite number")
    return value


def _period(text: str) -> float:
    if (value := _finite(text)) <= 0:
        raise argparse.ArgumentTypeError(f"{text} must be above 0")
    return value
