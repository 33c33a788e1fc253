"""When the commands of a table start, where they have other times than its states."""

from dataclasses import replace

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.bags.clocks.misfit import Misfit, Plant
from drnmpc_ros.bags.clocks.skew import ROUNDING, duration
from drnmpc_ros.files.logs import Log
from drnmpc_ros.learning.residuals import in_order
from drnmpc_ros.learning.series import answered_times, pair_up, usual_interval
from drnmpc_ros.problem.problem import Problem

_REACH = 10  # periods, either way, within which a skew is sought


def place_commands(problem: Problem, log: Log, delay: float, skew: float | None) -> Log:
    """Return `log` with its commands on the states' clock, and notes on any skew.

    `skew` is how far that clock is ahead of the commands', if the user knows. Otherwise the model
    finds it. A command that seems to act late is only reported, because a real delay must stay in
    the residuals.
    """
    if log.input_times is log.times:
        return log
    model, times, sent, notes = problem.model, log.times, log.input_times, []
    if skew is None and min(len(times), len(sent)) > 1:
        is_apart = sent[0] > times[-1] or sent[-1] < times[0]
        skew = times[0] - sent[0] if is_apart else 0.0
        offset = _offset(times, sent + skew)
        lag, is_settled = _lag(problem, log, sent + skew, delay, offset)
        if is_apart or lag < 0:
            skew += lag
            notes.append(
                f"Clock skew: the states' clock is {duration(abs(skew))} "
                f"{'ahead of' if skew > 0 else 'behind'} the commands'"
                f"{', if both began together' * bool(is_apart and not lag)}. The commands' times "
                "are corrected for it; --skew states another value"
            )
        elif lag:
            notes.append(
                f"Clock skew or delay: the commands fit the states best {duration(lag)} after "
                f"their times. If the states' clock is ahead by that, give --skew {lag:.6g}; if "
                f"the commands act that late, give --delay {delay + lag:.6g}"
            )
        elif offset and not is_settled:
            notes.append(
                f"Possible clock skew: the commands begin and end {duration(abs(offset))} "
                f"{'before' if offset > 0 else 'after'} the states, and the model cannot tell "
                f"whether their times are right. If they are not, give --skew {offset:.6g}"
            )
        elif abs(late := _lateness(times, sent, model.dt)) > ROUNDING:
            notes.append(
                f"the commands are stamped {duration(abs(late))} "
                f"{'after' if late > 0 else 'before'} "
                "the states, and each counts from the time of its state. That undoes a skew of "
                "their clocks below one period; --skew states a larger one"
            )
    starts = answered_times(sent + (skew or 0.0), times, model.dt)
    notes = [f"{log.origin}: {note}" for note in notes]
    return replace(log, input_times=starts, notes=(*log.notes, *notes))


def _lateness(times: Array, sent: Array, dt: float) -> float:
    """How long after its state a command usually comes; 0 if commands answer no states."""
    return float(np.median(sent - answered_times(sent, times, dt)))


def _offset(times: Array, sent: Array) -> float:
    """How much later than the commands the states both begin and end; 0 if below an interval."""
    first, last = times[0] - sent[0], times[-1] - sent[-1]
    interval = max(usual_interval(times), usual_interval(sent))
    is_common = abs(first - last) < 2 * interval and min(abs(first), abs(last)) > 0.95 * interval
    return float(first + last) / 2 if is_common and first * last > 0 else 0.0


def _lag(
    problem: Problem, log: Log, sent: Array, delay: float, offset: float
) -> tuple[float, bool]:
    """How much later than `sent` the commands clearly acted, or 0.

    The flag says whether `sent` fits best, and clearly better than `offset` later.
    """
    model = problem.model
    states, _, _ = in_order(log, model.dt)
    plant = Plant(model, states, log.inputs, delay, problem if problem.estimator else None)
    starts = answered_times(sent, states.times, model.dt)
    misfit = Misfit(plant, starts)
    if not misfit.can_tell:
        return 0.0, False

    def score(lag: float) -> float:
        return misfit(answered_times(sent + lag, states.times, model.dt))

    is_paired = pair_up(sent, states.times, model.dt)
    step = usual_interval(states.times) if is_paired else model.dt / 2
    late, reach = _lateness(states.times, sent, model.dt), round(_REACH * model.dt / step)
    lags = [k * step - late for k in range(-reach, reach + 1) if k]
    # A larger skew shows in the times at which the two begin.
    far = step * np.round((states.times[0] - sent[0] + late) / step) - late
    lags += [far + k * step for k in range(-2, 3)] if abs(far) > reach * step else []
    scores = {lag: score(lag) for lag in [0.0, *lags]}
    best = min(scores, key=scores.__getitem__)
    while not is_paired and (step := step / 2) > 1e-4 * model.dt:
        scores |= {lag: score(lag) for lag in (best - step, best + step)}
        best = min(scores, key=scores.__getitem__)
    lag = float(best) if scores[best] < misfit.to_beat(starts) else 0.0
    return lag, not best and score(offset) > scores[0.0] + misfit.margin
