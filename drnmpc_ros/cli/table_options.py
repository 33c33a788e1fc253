"""The options that say how a log in a table is read."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from drnmpc_ros.errors import InputError
from drnmpc_ros.files.logs import TIME_UNITS
from drnmpc_ros.learning.parameter_columns import ModelLog, read_model_log
from drnmpc_ros.problem.models.model import Model

NAMES = ("column", "time_unit")
"""The arguments that have no meaning for a bag."""


def add_table_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a table")
    group.add_argument(
        "--column",
        action="append",
        metavar="NAME=TITLE",
        help="the table's title for a state, input, varying parameter or time; may be repeated",
    )
    group.add_argument("--time-unit", choices=TIME_UNITS, help="of the table's time column")


def read_table(
    path: Path, model: Model, arguments: argparse.Namespace, measured: Sequence[str] | None = None
) -> ModelLog:
    """Read the log of `model` as the options say. See `read_model_log` for `measured`."""
    columns = dict(map(_column, arguments.column or ()))
    return read_model_log(path, model, columns, arguments.time_unit, measured)


def _column(text: str) -> tuple[str, str]:
    name, _, title = text.partition("=")
    if not name or not title:
        raise InputError(f"--column {text}: must be NAME=TITLE, such as time=stamp")
    return name, title
