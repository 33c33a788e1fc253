"""A window of residuals that tells wrong measurements from a lasting change."""

from bisect import insort
from collections import deque
from dataclasses import dataclass
from itertools import count

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.support import Support

_LASTING, _RECENT = 5, 100  # What this many of the recent residuals reach is no outlier.
# In widths of the usual range, beyond its ends.
_FAR = 2.0  # an outlier whatever follows
_UNUSUAL = 0.5  # an outlier if the next residual undoes it
_FEWEST_FOR_A_RANGE = 20
_ROUNDING = 1e-12


@dataclass(frozen=True)
class _Suspect:
    """Residuals, each with its number, of which the first lies beyond a range."""

    entries: list[tuple[int, Array]]
    lower: Array
    upper: Array
    allowed: float


class ScreenedWindow:
    """The latest residuals in their order of time, without the outliers.

    A measurement that is wrong by e gives the residual e, and then −A e. So a residual is withheld
    if it is unusual and the next one undoes it, or if it is far outside the support. Once such
    residuals recur, they are a change of the plant, and go back to their places in the window.
    """

    def __init__(self, size: int, A: Array) -> None:
        self._size, self._A = size, A
        self._numbers = count()
        self._entries: list[tuple[int, Array]] = []
        self._recent: deque[Array] = deque(maxlen=_RECENT)
        self._withheld: list[_Suspect] = []
        self._previous: _Suspect | None = None
        self._range: tuple[Array, Array] | None = None
        self.outliers = 0
        """Residuals that were withheld, and have not gone back."""

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def samples(self) -> Array:
        """M × nx, oldest first."""
        return np.array([w for _, w in self._entries])

    def extend(self, samples: Array) -> None:
        """Append samples, M × nx, without judging them."""
        self._entries += [(next(self._numbers), w) for w in samples]
        del self._entries[: -self._size]
        self.measure_range()

    def measure_range(self) -> None:
        """Take the range of the present samples as the usual one, if they are enough."""
        if len(self) >= _FEWEST_FOR_A_RANGE:
            samples = self.samples
            self._range = samples.min(axis=0), samples.max(axis=0)

    def add(self, w: Array, support: Support) -> tuple[bool, bool]:
        """Return whether `w` was kept, and whether earlier residuals were taken out or put back."""
        entry = next(self._numbers), w
        self._recent.append(w)
        previous, self._previous = self._previous, None
        far = _Suspect([entry], support.lower, support.upper, _FAR)
        unusual = _Suspect([entry], *(self._range or (support.lower, support.upper)), _UNUSUAL)
        is_kept = retracted = False
        if previous is not None and self._is_undone(previous, w):
            retracted = previous.allowed == _UNUSUAL
            if retracted:
                self._entries.pop()
                self._range = None
                self.measure_range()
                self._withheld.append(previous)
            previous.entries.append(entry)
            self.outliers += 1 + retracted
        elif self._is_beyond(far):
            self._withheld.append(far)
            self._previous = far
            self.outliers += 1
        else:
            is_kept = True
            self._entries.append(entry)
            self._previous = unusual if self._is_beyond(unusual) else None
        before = self.outliers
        self._readmit(entry[0])
        del self._entries[: -self._size]
        return is_kept or self._entries[-1] is entry, retracted or self.outliers < before

    def _readmit(self, now: int) -> None:
        waiting = [each for each in self._withheld if now - each.entries[0][0] < _RECENT]
        self._withheld = []
        for suspect in waiting:
            if self._is_beyond(suspect) and self._is_beyond(self._in_present_range(suspect)):
                self._withheld.append(suspect)
                continue
            for entry in suspect.entries:
                insort(self._entries, entry, key=lambda each: each[0])
            self.outliers -= len(suspect.entries)
            if suspect is self._previous:
                self._previous = None

    def _in_present_range(self, suspect: _Suspect) -> _Suspect:
        if self._range is None:
            return suspect
        return _Suspect(suspect.entries, *self._range, _UNUSUAL)

    def _is_beyond(self, suspect: _Suspect) -> bool:
        w = suspect.entries[0][1]
        if ((suspect.lower <= w) & (w <= suspect.upper)).all():
            return False
        return bool(self._excess(suspect).max() > suspect.allowed)

    def _excess(self, suspect: _Suspect) -> Array:
        """For each state, the distance beyond the range that recurring residuals have widened."""
        w, lower, upper = suspect.entries[0][1], suspect.lower, suspect.upper
        if len(self._recent) >= _LASTING:
            ranked = np.sort(self._recent, axis=0)
            lower, upper = (
                np.minimum(lower, ranked[_LASTING - 1]),
                np.maximum(upper, ranked[-_LASTING]),
            )
        return np.maximum(w - upper, lower - w) / (upper - lower + _ROUNDING)

    def _is_undone(self, suspect: _Suspect, w: Array) -> bool:
        usual = (suspect.lower + suspect.upper) / 2
        state = self._excess(suspect).argmax()
        carried = (self._A @ (suspect.entries[0][1] - usual))[state]
        return bool(abs((w - usual)[state] + carried) < 0.5 * abs(carried))
