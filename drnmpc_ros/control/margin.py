"""A margin on each chance constraint that rises with the violations seen."""

from dataclasses import dataclass

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.solver.plan import Plan
from drnmpc_ros.solver.prepared import PreparedProblem

# Of the plan's largest back-off: what one violation adds, and the most that all together may.
_GAIN, _MOST = 0.05, 2.0
# The margin settles where violations have this share of the level.
_TARGET = 0.8
# So many violations in a row can be the aftermath of one that a larger margin would have avoided.
_AFTERMATH = 5
# The level allows some violations, so this many are no reason for a margin yet.
_CREDIT = 3.0


@dataclass
class _History:
    margin: float = 0.0
    credit: float = _CREDIT
    was_feasible: bool = False
    """Whether the last plan kept the backed-off constraint at its first step."""
    aftermath: int = 0
    """How many more violations count although the plans foresee them."""


class AdaptiveMargins:
    """m ← m + gain · (violated − target), at each step where the constraint is active or violated.

    A violation counts only if a larger margin could have helped: not when the run starts beyond
    the bound, when the bound has just moved, or when the plant stays beyond it whatever is planned.
    """

    def __init__(self, prepared: PreparedProblem) -> None:
        self._histories: dict[str, _History] = {}
        self.adopt(prepared)

    def adopt(self, prepared: PreparedProblem) -> None:
        """A constraint that is stated as before keeps its margin."""
        constraints, stage = prepared.problem.constraints, prepared.stage
        self._numbers = constraints.with_margins
        self._tracked = [
            (k, r, stage.levels[r], prepared.table.largest_backoffs[r])
            for k, r in enumerate(self._numbers)
            if stage.levels[r] < 1
        ]
        names = [constraints.names[r] for r in self._numbers]
        self._histories = {name: self._histories.get(name, _History()) for name in names}
        self._each = [self._histories[name] for name in names]
        self.is_needed = bool(self._tracked)
        self._publish()

    def reset(self) -> None:
        for history in self._each:
            history.margin, history.credit = 0.0, _CREDIT
        self.interrupt()
        self._publish()

    def interrupt(self) -> None:
        """The plant is not following a plan, so the next violation says nothing of the margin."""
        for history in self._each:
            history.was_feasible, history.aftermath = False, 0

    def update(self, excesses: list[float], plan: Plan) -> None:
        """Take how far the measured state lies beyond each constraint, and the plan made for it."""
        rows = plan.rows[1:]
        active = np.count_nonzero(rows["mode"], axis=0).tolist()
        backoffs, beyond = rows["backoff"], rows["excess"]
        for k, r, level, largest_backoff in self._tracked:
            history, is_violated = self._each[k], excesses[k] > 0
            if not (is_violated or active[r]):
                history.was_feasible, history.aftermath = True, _AFTERMATH
                continue
            unit = max(float(backoffs[:, r].max()) - history.margin, 0.0)
            if not is_violated or history.was_feasible or history.aftermath:
                surplus = is_violated - _TARGET * level
                if not history.margin:
                    credit = min(history.credit - surplus, _CREDIT)
                    history.credit, surplus = max(credit, 0.0), max(-credit, 0.0)
                margin = history.margin + _GAIN * unit * surplus
                most = min(_MOST * unit, largest_backoff - (backoffs[0, r] - history.margin))
                history.margin = max(min(margin, most), 0.0)
            if is_violated:
                history.aftermath = max(history.aftermath - 1, 0)
            elif (beyond[:, r] <= backoffs[:, r]).all():
                history.aftermath = _AFTERMATH
            history.was_feasible = beyond[0, r] <= 0.01 * backoffs[0, r]
        self._publish()

    def _publish(self) -> None:
        self.values: Array = np.array([history.margin for history in self._each])
        """One for each of `Constraints.with_margins`; 0 where the risk is the expectation."""
