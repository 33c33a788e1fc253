"""`drnmpc calibrate`: samples, support and radius from a log or a bag."""

import argparse
import json
import logging
import os
from pathlib import Path

import numpy as np

from drnmpc_ros.analysis.calibration import calibrate, load_uncalibrated
from drnmpc_ros.analysis.calibration_figure import save_residual_figure
from drnmpc_ros.analysis.drawing import check_figure_name
from drnmpc_ros.analysis.wording import printable
from drnmpc_ros.bags.bag import is_bag
from drnmpc_ros.cli import bag_options as options
from drnmpc_ros.cli.calibrate_output import as_data, as_sentences
from drnmpc_ros.errors import InputError
from drnmpc_ros.files.logs import TIME_UNITS
from drnmpc_ros.files.tables import write_samples
from drnmpc_ros.learning.parameter_columns import read_log_with_parameters
from drnmpc_ros.learning.residuals import Residuals, find_residuals
from drnmpc_ros.problem.problem import Problem

_FOR_BAGS = ("namespace", "state_topic", "state_fields", "command_topic", "command_fields")
_FOR_TABLES = ("column", "time_unit")

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem", metavar="PROBLEM", help="a problem file; it needs no samples yet"
    )
    parser.add_argument(
        "log", type=Path, metavar="LOG", help="a table of time, states and inputs, or a bag"
    )
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="the sample file, .csv or .npy (default: LOG_samples.csv in this folder)",
    )
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="the figure (default: the sample file, as .png)"
    )
    parser.add_argument("--force", action="store_true", help="replace these files if they exist")
    parser.add_argument(
        "--holdout",
        type=float,
        default=0.5,
        metavar="SHARE",
        help="the last share of the log, on which a calibration from the rest is checked "
        "(default: 0.5; 0 for no check)",
    )
    parser.add_argument(
        "--column",
        action="append",
        metavar="NAME=TITLE",
        help="the table's title for a state, input, varying parameter or time; may be repeated",
    )
    parser.add_argument("--time-unit", choices=TIME_UNITS, help="of the table's time column")
    options.add_bag_options(parser)


def run(arguments: argparse.Namespace) -> int:
    if not 0 <= arguments.holdout < 1:
        raise InputError(f"--holdout {arguments.holdout:g}: must be at least 0 and below 1")
    output = arguments.output or options.default_name(arguments.log, "_samples.csv")
    plot = arguments.plot or output.parent / f"{output.stem}.png"
    options.check_outputs([output, plot], arguments.log, arguments.problem)
    check_figure_name(plot)
    problem = load_uncalibrated(arguments.problem)
    for warning in problem.warnings:
        _log.warning("%s: %s", problem.origin, warning)
    residuals, delay = _residuals(problem, arguments)
    for path in (output, plot):
        if os.path.lexists(path) and not arguments.force:
            raise InputError(f"{path}: exists already; choose another name, or give --force")
    result = calibrate(problem, residuals, arguments.holdout, str(arguments.log), delay)
    save_residual_figure(result, plot)
    write_samples(output, problem.model.state_names, result.problem.ambiguity.samples)
    found = as_data(result, arguments.log, output, plot)
    print(json.dumps(found) if arguments.json else as_sentences(found, problem))
    return 0


def _residuals(problem: Problem, arguments: argparse.Namespace) -> tuple[Residuals, float]:
    """Return the residuals, and the delay in seconds."""
    path, model = arguments.log, problem.model
    from_bag = is_bag(path)
    for name in _FOR_TABLES if from_bag else _FOR_BAGS:
        if getattr(arguments, name):
            kind = "bag" if from_bag else "table"
            raise InputError(f"--{name.replace('_', '-')}: has no meaning for {path}, a {kind}")
    if not from_bag:
        columns = dict(map(_column, arguments.column or ()))
        log, p, absent = read_log_with_parameters(path, model, columns, arguments.time_unit)
        _warn_of_absent(problem, absent, f"{path} has no column for")
        found = find_residuals(model, log, arguments.delay or 0.0, p)
        return found.between(*options.window(arguments)), arguments.delay or 0.0
    recording = options.read_bag(path, problem, arguments)
    if not len(recording.states) or not len(recording.commands):
        cause = " ".join([f"{path}: calibrating needs states and commands.", *recording.missing])
        raise InputError(printable(cause))
    for note in recording.notes:
        _log.warning("%s", printable(note))
    recorded = recording.shared_parameters(model)
    _warn_of_absent(problem, [n for n in model.varying if n not in recorded], f"{path} lacks")
    log = recording.log()
    p = recording.parameters_at(log.times, model)
    return find_residuals(model, log, recording.delay, p), recording.delay


def _warn_of_absent(problem: Problem, names: list[str], lead: str) -> None:
    """Only the parameters that enter the dynamics bear on the residuals."""
    model = problem.model
    used = np.zeros(len(model.varying_values), dtype=bool)
    used[model.equations.right_side.jac_sparsity(0, 2).get_col()] = True
    for name in names:
        if used[model.varying[name]].any():
            _log.warning("%s the varying parameter %s, so the problem's value is used", lead, name)


def _column(text: str) -> tuple[str, str]:
    name, _, title = text.partition("=")
    if not name or not title:
        raise InputError(f"--column {text}: must be NAME=TITLE, such as time=stamp")
    return name, title
