"""Sample files: one disturbance to a row, one state to a column."""

import csv
import io
import logging
import re
from collections.abc import Sequence
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from drnmpc_ros.arrays import Array
from drnmpc_ros.errors import InputError, ProblemError
from drnmpc_ros.files import limits
from drnmpc_ros.files.array_table import MAGIC, ArrayTable
from drnmpc_ros.files.atomic_file import replacing
from drnmpc_ros.files.cells import as_text
from drnmpc_ros.files.columns import match_columns, only_counts, unit_of
from drnmpc_ros.files.text_file import decode, quoted, read_bytes
from drnmpc_ros.files.text_table import TextTable

Table = TextTable | ArrayTable

_SCALED_UNIT = re.compile(r"(deg(rees?)?|°|rpm|mm|cm)(/.*)?", re.IGNORECASE)
_CLOCK = re.compile(
    r"(\d{4}[-/]\d\d[-/]\d\d[T ])?(\d?\d:\d\d:\d\d)([.,]\d+)? ?(Z|[-+]\d\d:\d\d)?", re.ASCII
)


def read_samples(path: str | Path, names: Sequence[str]) -> Array:
    """Read M x len(names) samples from a CSV-like or `.npy` file. Raises `ProblemError`."""
    try:
        table = open_table(Path(path), names, limits.MAX_SAMPLE_BYTES, limits.MAX_SAMPLES)
        if table.header and not is_anonymous(table.header, names):
            return table.numbers(named_columns(table, names))
        return table.numbers(last_columns(table, names))
    except InputError as error:
        raise ProblemError(str(error)) from None


def write_samples(path: str | Path, names: Sequence[str], samples: ArrayLike) -> None:
    """Write samples without loss, all or nothing: as `.npy` if so named, else as CSV."""
    rows = np.asarray(samples, dtype=np.float64).reshape(-1, len(names))
    with replacing(path) as stream:
        if Path(path).suffix.lower() == ".npy":
            np.save(stream, rows)
            return
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([map(as_text, names), *rows.tolist()])
        stream.write(text.getvalue().encode())


def open_table(path: Path, names: Sequence[str], max_bytes: int, max_rows: int) -> Table:
    """Open a table by what it holds, whatever its suffix."""
    data = read_bytes(path, max_bytes)
    if data.startswith(MAGIC):
        return ArrayTable(data, path, len(names), max_rows)
    return TextTable(decode(data, path), path, names, max_rows)


def named_columns(table: Table, names: Sequence[str], advice: str = "") -> list[int]:
    """The column of each name in the table's header."""
    header = table.header or []
    found = match_columns(header, names)
    if missing := [name for name in names if name not in found]:
        raise InputError(
            f"{table.path}: no column for {', '.join(map(quoted, missing))}; the header has "
            f"{', '.join(map(quoted, header[:40]))}. "
            + (advice or "Rename the columns, or delete the header to take them in order")
        )
    for name, (column, *others) in found.items():
        if others:
            raise InputError(
                f"{table.path}: columns {column + 1} and {others[0] + 1} both stand for "
                f"{quoted(name)}; rename or delete one"
            )
        if _SCALED_UNIT.fullmatch(unit := column_unit(table, column)):
            logging.getLogger("drnmpc_ros").warning(
                "%s: %s is in %s and is not converted; the model must use that unit too",
                *(table.path, quoted(name), unit),
            )
    return [found[name][0] for name in names]


def last_columns(table: Table, names: Sequence[str]) -> list[int]:
    """The columns of a table without names: in order, after a leading index or time."""
    extra = table.width - len(names)
    if not 0 <= extra <= 2 or not all(_counts_up(table, column) for column in range(extra)):
        raise InputError(
            f"{table.path}: has {table.width} columns and no header, where {len(names)} are "
            f"needed ({', '.join(names)}); add a header line with these names"
        )
    return list(range(extra, table.width))


def column_unit(table: Table, column: int) -> str:
    """The unit that a column's title, or the row below it, states."""
    below = table.units[column] if column < len(table.units) else ""
    return unit_of(table.header[column] if table.header else "") or below


def clock_seconds(text: str) -> float:
    """Seconds for an ISO date and time, or a time of day."""
    found = _CLOCK.fullmatch(text)
    if not found:
        raise ValueError("is neither a number nor a time like 2025-03-01 14:05:09.25")
    date, clock, fraction, zone = found.groups()
    day = (date or "1970-01-01")[:10].replace("/", "-")
    try:
        moment = datetime.fromisoformat(f"{day}T{clock:0>8}{(zone or '').strip('Z')}")
    except ValueError:
        raise ValueError("is not a valid date and time") from None
    whole = moment.replace(tzinfo=moment.tzinfo or timezone.utc).timestamp()
    return whole + float("0." + (fraction or ".0")[1:])


def is_anonymous(header: Sequence[str], names: Sequence[str]) -> bool:
    """Whether a header only numbers its columns, so that they go by position."""
    return only_counts(header[-len(names) :]) and not match_columns(header, names)


def _counts_up(table: Table, column: int) -> bool:
    values = table.numbers([column], clock_seconds)[:, 0]
    steps = np.diff(values)
    if values[0] in (0, 1) and np.all(steps == 1):
        return True
    # A few samples of a state too many could rise by chance, but not evenly.
    evenly = len(steps) >= 2 and np.ptp(steps) <= 0.2 * steps.min()
    return bool(values[0] >= 0 and np.all(steps > 0) and (evenly or len(steps) >= 8))
