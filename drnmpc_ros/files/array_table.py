"""A table in a `.npy` file."""

import io
from collections.abc import Callable, Sequence
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from drnmpc_ros.arrays import Array
from drnmpc_ros.errors import InputError

MAGIC = npy.MAGIC_PREFIX


class ArrayTable:
    """The rows of a saved array. A flat one is one row if it has `width` entries, else a column."""

    def __init__(self, data: bytes, path: Path, width: int, max_rows: int) -> None:
        self.path = path
        self.units: list[str] = []
        array = _load(data, path)
        self.header = list(array.dtype.names) if array.dtype.names else None
        if self.header and array.ndim == 1:
            self._columns = [array[name] for name in self.header]
        elif array.ndim == 1:
            self._columns = list(array[:, None]) if len(array) == width else [array]
        elif array.ndim == 2 and not self.header:
            if array.shape[0] == width and array.shape[1] > width + 2:
                raise InputError(
                    f"{path}: has shape {array.shape}, where each row should have {width} "
                    "numbers; save its transpose"
                )
            self._columns = list(array.T)
        else:
            raise InputError(f"{path}: has shape {array.shape}; it must be a matrix")
        self.width = len(self._columns)
        if len(self) > max_rows:
            raise InputError(f"{path}: has {len(self):,} rows; the limit is {max_rows:,}")

    def __len__(self) -> int:
        return len(self._columns[0])

    def place(self, row: int) -> str:
        """Where row number `row` stands, for a message."""
        return f"{self.path}, row {row + 1}"

    def numbers(
        self, columns: Sequence[int], otherwise: Callable[[str], float] | None = None
    ) -> Array:
        """The finite numbers in `columns`."""
        chosen = [self._columns[column] for column in columns]
        for column in chosen:
            if column.dtype.kind not in "fiu" or column.ndim != 1:
                raise InputError(f"{self.path}: holds {column.dtype}, not real numbers")
        values = np.column_stack(chosen).astype(np.float64)
        for row, position in np.argwhere(~np.isfinite(values))[:1]:
            raise InputError(
                f"{self.place(row)}, column {columns[position] + 1}: "
                f"{values[row, position]} is not finite"
            )
        return values


def _load(data: bytes, path: Path) -> np.ndarray:
    try:
        array: np.ndarray = npy.read_array(io.BytesIO(data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, OverflowError, SyntaxError, TokenError) as error:
        raise InputError(f"{path}: is not a readable array of numbers: {error}") from None
    if not array.size or not array.nbytes:
        raise InputError(f"{path}: has no rows of numbers")
    return array
