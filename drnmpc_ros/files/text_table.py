"""A table in a text file: its separator, its header, and the numbers under it."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.errors import InputError
from drnmpc_ros.files import cells
from drnmpc_ros.files.columns import match_columns, only_counts
from drnmpc_ros.files.limits import MAX_COLUMNS
from drnmpc_ros.files.text_file import quoted

_COMMENT = re.compile(r"\s*(#(?![A-Z/0]+[!?]|N/A)|%|//)+\s*")  # but `#N/A` is a bad cell
_BLANK = re.compile(r'[\s,;|"]*')
_DECLARED = re.compile(r'"?sep=(\\t|.)"?[\s,;]*', re.IGNORECASE)
_UNITS = re.compile(r"|-|[\[(].*[\])]|((m?s|sec|m|rad|N|Nm|kg|K|V|A|W|Pa|mol|l)(\^?\d)?[/* ]?)+")
_PROBES = 200  # lines that decide the separator and the decimal mark
_LONGEST_LINE = 50 * MAX_COLUMNS


class TextTable:
    """The rows of a CSV-like text. `names` are the titles that its header is expected to have."""

    def __init__(self, text: str, path: Path, names: Sequence[str], max_rows: int) -> None:
        self.path = path
        self.header: list[str] | None = None
        self.units: list[str] = []
        if text.count("\n") > 3 * max_rows:
            raise self._too_long(max_rows)
        self._lines = text.split("\n")
        if max(map(len, self._lines)) > _LONGEST_LINE:
            raise InputError(f"{path}: has a line longer than the limit of {_LONGEST_LINE:,}")
        filled = [index for index, line in enumerate(self._lines) if not _BLANK.fullmatch(line)]
        declared = _DECLARED.fullmatch(self._lines[filled[0]]) if filled else None
        filled = filled[1:] if declared else filled
        self._rows = [index for index in filled if not _COMMENT.match(self._lines[index])]
        self._separator = (
            declared.group(1).replace("\\t", "\t")
            if declared
            else cells.find_separator(self._probes())
        )
        self._find_header(filled[:_PROBES], names)
        if not self._rows:
            raise InputError(f"{path}: has no rows of numbers")
        if len(self._rows) > max_rows:
            raise self._too_long(max_rows)
        probes = [cells.split(line, self._separator) for line in self._probes()]
        widths = [len(row) for row in probes]
        self.width = len(self.header) if self.header else max(widths, key=widths.count)
        if self.width > MAX_COLUMNS:
            raise InputError(f"{path}: has {self.width:,} columns; the limit is {MAX_COLUMNS:,}")
        if self.header and set(widths) == {self.width + 1} and self._starts_with_row_names():
            self.header.insert(0, "")
            self.width += 1

    def __len__(self) -> int:
        return len(self._rows)

    def place(self, row: int) -> str:
        """Where row number `row` of the data stands, for a message."""
        return f"{self.path}, line {self._rows[row] + 1}"

    def numbers(
        self, columns: Sequence[int], otherwise: Callable[[str], float] | None = None
    ) -> Array:
        """The finite numbers in `columns`. `otherwise` reads a first cell that is not a number."""
        mark = self._decimal_mark(columns)
        values = np.empty((len(self), len(columns)))
        for row, texts in enumerate(self._cells(columns)):
            try:
                numbers = [float(text) for text in texts] if mark == "." else [math.nan]
            except ValueError:
                numbers = [math.nan]
            if not math.isfinite(sum(numbers)):
                numbers = [
                    self._number(text, mark, row, column, None if position else otherwise)
                    for position, (text, column) in enumerate(zip(texts, columns, strict=True))
                ]
            values[row] = numbers
        return values

    def _number(
        self, text: str, mark: str, row: int, column: int, otherwise: Callable[[str], float] | None
    ) -> float:
        try:
            if not text:
                raise ValueError("is empty")
            readable = otherwise is None or cells.is_number(text)
            value = cells.to_number(text, mark) if readable else otherwise(text)  # type: ignore[misc]
            if not math.isfinite(value):
                raise ValueError("is not finite")
        except ValueError as cause:
            title = quoted(self.header[column]) if self.header else column + 1
            cell = quoted(text) if text else "the cell"
            raise InputError(f"{self.place(row)}, column {title}: {cell} {cause}") from None
        return value

    def _cells(self, columns: Sequence[int]) -> Iterator[list[str]]:
        for row, index in enumerate(self._rows):
            found = cells.split(self._lines[index], self._separator)
            # Between blanks, a missing cell would move the others to the wrong columns.
            shifted = self._separator == cells.WHITESPACE and len(found) < self.width
            if len(found) > self.width or shifted:
                hint = "; with decimal commas, separate cells by ';'" * (self._separator == ",")
                raise InputError(
                    f"{self.place(row)}: has {len(found)} cells, where "
                    f"{'the header has' if self.header else 'other rows have'} {self.width}{hint}"
                )
            found += [""] * (self.width - len(found))
            yield [found[column] for column in columns]

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        rows = [cells.split(line, self._separator) for line in self._probes()]
        texts = [row[column] for row in rows for column in columns if column < len(row)]
        mark = cells.find_decimal_mark(texts, self._separator)
        if mark is None:
            example = next(text for text in texts if "," in text and cells.is_number(text))
            raise InputError(
                f"{self.path}: in {quoted(example)} the comma may mark decimals or thousands; "
                "save the file with decimal points and without thousands separators"
            )
        return mark

    def _probes(self) -> list[str]:
        stride = max(1, len(self._rows) // _PROBES)
        return [self._lines[index] for index in self._rows[::stride]]

    def _find_header(self, top: list[int], names: Sequence[str]) -> None:
        """Take the line that has most of `names`, and keep only the rows of data below it."""
        best, header_index = 0, -1
        for index in top:
            line = self._lines[index]
            comment = _COMMENT.match(line)
            own = cells.split(line, self._separator)
            if not comment and own and all(map(cells.is_number, filter(None, own))):
                break
            # numpy.savetxt writes its header as a comment, and with any separator.
            for separator in (self._separator, *cells.SEPARATORS) if comment else [self._separator]:
                titles = cells.split(line[comment.end() if comment else 0 :], separator)
                count = len(match_columns(titles[:MAX_COLUMNS], names))
                if count > best or (count == best > 0 and separator == self._separator):
                    best, header_index, self.header = count, index, titles
            if best == len(names) and any(map(cells.is_number, own)):
                break
        if self.header is None:
            self._skip_titles()
            return
        header_line = self._lines[header_index]  # comes again where files were joined
        self._rows = [i for i in self._rows if i > header_index and self._lines[i] != header_line]
        first = cells.split(self._lines[self._rows[0]], self._separator) if self._rows else []
        if first and all(len(cell) < 20 and _UNITS.fullmatch(cell) for cell in first):
            self.units = [cell.strip("[]()-") for cell in first]
            del self._rows[0]

    def _skip_titles(self) -> None:
        """No expected name is there. A line of text as wide as the data is a header even so."""
        rows = [cells.split(self._lines[index], self._separator) for index in self._rows[:_PROBES]]
        start = next((i for i, row in enumerate(rows) if any(map(cells.is_number, row))), None)
        if start is None:
            self._rows = []
            return
        first = rows[start]
        if not first[0] and only_counts(first[1:]):  # pandas: `,0,1`
            start += 1
        elif first == [str(n) for n in range(max(2, len(first)))] and start == 0 and rows[1:]:
            raise InputError(
                f"{self.place(0)}: may be column numbers or a row of data; delete the line, or "
                "write 0.0 for its 0"
            )
        if 0 < start < len(rows) and len(rows[start - 1]) == len(rows[start]):
            self.header = rows[start - 1]
        self._rows = self._rows[start:]

    def _starts_with_row_names(self) -> bool:
        """R's write.table numbers its rows in quotes, and gives that column no title."""
        return all(self._lines[i].startswith(f'"{n + 1}"') for n, i in enumerate(self._rows[:3]))

    def _too_long(self, max_rows: int) -> InputError:
        return InputError(f"{self.path}: has more rows than the limit of {max_rows:,}")
