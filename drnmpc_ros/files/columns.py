"""Which column of a header holds which name."""

import re
import unicodedata
from collections.abc import Callable, Sequence

from drnmpc_ros.files.text_file import readings

_UNIT = re.compile(r"\s*[\[(]([^\[\]()]*[^\d\[\]()][^\[\]()]*)[\])]$")
# A joint's own words for the same things.
_SYNONYMS = {"angle": "position", "torque": "effort", "force": "effort"}


def unit_of(title: str) -> str:
    """The unit at the end of a column's title, as in `time [ms]`; empty if there is none."""
    found = _UNIT.search(title)
    return found.group(1).strip() if found else ""


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip("'\" ")


def _words(text: str) -> list[str]:
    return [_SYNONYMS.get(word, word) for word in re.findall(r"[^\W_]+", _folded(text))]


def _same_words(title: str, name: str) -> bool:
    return "".join(_words(_UNIT.sub("", title))) == "".join(_words(name)) != ""


def _same_but_for_prefix(title: str, name: str) -> bool:
    """`velocity`, `w_mass/velocity` and `/state/mass/velocity` all stand for `mass/velocity`."""
    bare = _UNIT.sub("", title)
    return (
        _same_words(bare, name.rpartition("/")[2])
        or _folded(bare).endswith("/" + _folded(name))
        or _folded(bare) == "w_" + _folded(name)
    )


# From strict to loose, so that states `q` and `Q` each keep their own column.
_RULES: tuple[Callable[[str, str], bool], ...] = (
    lambda title, name: title in (name, "'" + name),
    lambda title, name: _folded(title) == _folded(name),
    _same_words,
    _same_but_for_prefix,
)


def match_columns(header: Sequence[str], names: Sequence[str]) -> dict[str, list[int]]:
    """The columns that each name could mean, by the strictest rule that finds any.

    A name that is not there is left out. So is one whose column would fit another name as well.
    """
    titles = [readings(title) for title in header]
    found: dict[str, list[int]] = {}
    for rule in _RULES:
        taken = {column for columns in found.values() for column in columns}
        fits = {
            name: [
                column
                for column, spellings in enumerate(titles)
                if column not in taken and any(rule(title, name) for title in spellings)
            ]
            for name in names
            if name not in found
        }
        claims = [column for columns in fits.values() for column in columns]
        for name, columns in fits.items():
            if columns and all(claims.count(column) == 1 for column in columns):
                found[name] = columns
    return found


def only_counts(header: Sequence[str]) -> bool:
    """Whether the titles just number the columns in order, like `w1, w2` or `0, 1`."""
    parts = [re.fullmatch(r"(\D*)(\d{1,4})\W?", title) for title in header]
    stems = {part.group(1).casefold() for part in parts if part}
    numbers = [int(part.group(2)) for part in parts if part]
    in_order = [list(range(first, first + len(header))) for first in (0, 1)]
    return len(stems) == 1 and numbers in in_order
