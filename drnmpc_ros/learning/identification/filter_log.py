"""A log as the filter goes through it: one step for each period, also across short gaps."""

from dataclasses import dataclass, fields, replace

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.learning.corrections import LONGEST_BRIDGE
from drnmpc_ros.learning.prediction_error import ROUNDING, mean_inputs, predictions
from drnmpc_ros.learning.residuals import LogPeriods
from drnmpc_ros.learning.series import Flags, Series
from drnmpc_ros.problem.models.model import Model


@dataclass(frozen=True, eq=False)
class FilterLog:
    """Each array has one row for each step, which ends in the measurement `y`."""

    periods: LogPeriods
    begin: Array
    end: Array
    y: Array
    u: Array
    """The mean input."""
    last_u: Array
    """The input at the time of the measurement."""
    doubt: Array
    """In a gap, which may have taken inputs with it: by how much they change across it."""
    p: Array
    is_start: Flags
    """Nothing is known of the time before this measurement."""
    is_period: Flags
    """Whether the step is one of the log's periods, and not part of a gap."""

    @classmethod
    def of(cls, model: Model, periods: LogPeriods, window: tuple[float, float]) -> "FilterLog":
        """`window` holds the first and the last time at which a period may end."""
        first, last, inputs, dt = periods.first, periods.last, periods.inputs, model.dt
        known = np.isfinite(mean_inputs(first.times, last.times, inputs, dt)).all(axis=1)
        known &= (window[0] <= last.times) & (last.times <= window[1])
        nothing, time, steps = np.full(first.values.shape[1], np.nan), -np.inf, []
        for k in np.flatnonzero(known):
            begin = first.times[k]
            if not 0 <= begin - time <= (LONGEST_BRIDGE + 0.5) * dt:
                steps.append((begin, begin + dt, first.values[k], k, True, False))
            elif begin > time:
                edges = np.linspace(time, begin, max(round((begin - time) / dt), 1) + 1)
                values = [*[nothing] * (len(edges) - 2), first.values[k]]
                spans = zip(edges, edges[1:], values, strict=False)
                steps += [(*span, k, False, False) for span in spans]
            time = last.times[k]
            steps.append((begin, time, last.values[k], k, False, True))
        columns = zip(*steps, strict=True) if steps else [np.zeros(0, int)] * 6
        begins, ends, y, rows, is_start, is_period = map(np.array, columns)
        u = mean_inputs(begins, ends, inputs, dt)
        last_u = _last_inputs(inputs, begins, ends, is_start, dt)
        is_start = (is_start > 0) | ~np.isfinite(u).all(axis=1)
        u = np.nan_to_num(u)
        p = np.tile(model.varying_values, (len(first), 1)) if periods.p is None else periods.p
        last_u = np.where(np.isfinite(last_u), last_u, u)
        change = np.nan_to_num(inputs.held_at(first.times[rows] + ROUNDING * dt) - u)
        doubt = np.where((is_start | is_period)[:, None], 0.0, change)
        return cls(periods, begins, ends, y, u, last_u, doubt, p[rows], is_start, is_period > 0)

    def __len__(self) -> int:
        return len(self.end)

    @property
    def last_p(self) -> Array:
        """The varying parameters at the time of each measurement."""
        following = np.minimum(np.arange(len(self)) + 1, len(self) - 1)
        return np.where(self.is_start[following, None], self.p, self.p[following])

    def part(self, rows: slice) -> "FilterLog":
        arrays = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        part = replace(self, **{name: array[rows].copy() for name, array in arrays.items()})
        part.is_start[:1] = True
        return part

    def with_inputs(self, inputs: Series) -> "FilterLog":
        """The same steps under other inputs, which are known at all times."""
        dt = self.end - self.begin
        u = mean_inputs(self.begin, self.end, inputs, float(np.median(dt)))
        last_u = _last_inputs(inputs, self.begin, self.end, self.is_start, dt)
        return replace(self, periods=replace(self.periods, inputs=inputs), u=u, last_u=last_u)

    def predict(self, model: Model, x: Array, p: Array) -> Array:
        """Return where each step leads from its row of x, through what really happened in it."""
        periods = self.periods
        start = Series(self.begin, x)
        return predictions(
            model, start, self.end, periods.inputs, periods.at_rate, periods.delay, p
        )


def _last_inputs(
    inputs: Series, begin: Array, end: Array, is_start: Flags, dt: float | Array
) -> Array:
    """The input just before each step's measurement, which a start has at its beginning."""
    return inputs.held_at(np.where(is_start, begin, end) - ROUNDING * dt)
