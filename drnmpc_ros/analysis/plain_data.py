"""Results as strict JSON, and as CSV that a spreadsheet cannot take for formulas."""

import csv
import io
import math
from collections.abc import Sequence
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np

from drnmpc_ros.files.atomic_file import replacing
from drnmpc_ros.files.cells import as_text

_ROWS_AT_ONCE = 10_000


def plain(value: Any) -> Any:
    """`value` in Python's own types, with None for a number that is not finite."""
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_columns(path: str | Path, columns: Sequence[tuple[str, np.ndarray]]) -> None:
    """Write titled columns of one length, all or nothing. NaN is an empty cell."""
    with replacing(path) as stream:
        text = io.TextIOWrapper(stream, "utf-8", errors="replace", newline="")
        writer = csv.writer(text)
        writer.writerow(as_text(title) for title, _ in columns)
        for first in range(0, len(columns[0][1]), _ROWS_AT_ONCE):
            parts = [values[first : first + _ROWS_AT_ONCE] for _, values in columns]
            cells = [[cell if cell == cell else None for cell in part.tolist()] for part in parts]
            writer.writerows(zip(*cells, strict=True))
        text.detach()
