"""Puts the commands of a bag on the clock of its states.

Each message has a stamp by its sender's clock, and a time of arrival by the recorder's. If states
and commands differ in age on arrival, then either their clocks differ or their transport does.
An age below zero proves the first. Otherwise only the model can tell, and it must do so clearly.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.bags.clocks.misfit import Misfit, Plant
from drnmpc_ros.bags.clocks.offsets import least_ages, runs_in_real_time
from drnmpc_ros.bags.stored_topic import Warn
from drnmpc_ros.bags.time_axis import SAME_CLOCK, TimeAxis

ROUNDING = 5e-6  # s, of times that count from 1970
_WORTH_A_NOTE = 0.05, 0.002  # periods and s, of a difference in age that nothing explains
_MOST_GUESSES = 40
_OTHER_EPOCH = 1e8  # s


@dataclass(frozen=True, eq=False)
class Sender:
    """The times of one topic, in seconds."""

    topic: str
    received: Array
    own: Array
    """By its stamps; without usable ones, the times of arrival."""
    ages: Array

    @classmethod
    def of(cls, topic: str, received: Array, stamps: Array) -> "Sender | None":
        """None if its clock jumps back, or is a simulation's."""
        axis = TimeAxis(received, stamps)
        sound, own = axis.sound, stamps if axis.uses_stamps else received
        ages = least_ages(received[sound], own[sound])
        is_near = np.abs(ages).max() < SAME_CLOCK
        if axis.jumps or not (is_near or runs_in_real_time(received[sound], own[sound])):
            return None
        ages = np.interp(np.arange(len(own)), sound, ages)
        filled = received - ages
        filled[sound] = own[sound]
        return cls(topic, np.maximum.accumulate(received), filled, ages)


def on_the_states_clock(
    states: Sender, commands: Sender, dt: float, plant: Plant | None, warn: Warn
) -> Array:
    """Return the times of the commands, corrected for a skew, and say what was found."""
    state_ages = np.interp(commands.received, states.received, states.ages)
    gaps = commands.ages - state_ages  # the skew, if both took equally long
    gap, ages = float(np.median(gaps)), (np.median(state_ages), np.median(commands.ages))

    def shifts(skew: float) -> Array:
        return gaps + (skew - gap) if skew else np.zeros(len(gaps))

    is_far = abs(gap) > SAME_CLOCK + 2 * dt
    ahead = [max(-float(age), 0.0) * (age < -ROUNDING) for age in ages]
    # Where both are ahead, it may be the recorder's clock alone that is wrong.
    skew = gap if is_far else (ahead[0] - ahead[1]) * (not all(ahead))
    is_proven, is_settled = bool(skew), False
    if plant and not is_far and np.abs(gaps).max() > ROUNDING:
        misfit = Misfit(plant, commands.own + shifts(skew))
        if misfit.can_tell:
            skew, is_settled = _best(misfit, lambda s: commands.own + shifts(s), skew, gap, dt)
    if skew:
        warn(_correction(states.topic, commands.topic, shifts(skew), is_proven))
    elif any(ahead):
        early = max(zip(ahead, (states.topic, commands.topic), strict=True))
        warn(
            f"{early[1]} is stamped {duration(early[0])} ahead of the recorder's clock. No skew "
            "between states and commands was found, so their times are used as they are."
        )
    elif abs(gap) > max(_WORTH_A_NOTE[0] * dt, _WORTH_A_NOTE[1]) and not is_settled:
        older, other = (states, commands) if gap < 0 else (commands, states)
        warn(
            f"{older.topic} arrives {duration(abs(gap))} longer after its time than {other.topic}. "
            "That is taken for a transport delay; if it is a skew of their clocks, the residuals "
            "may be too large."
        )
    return commands.own + shifts(skew)


def duration(seconds: float) -> str:
    if seconds < 0.9995:
        return f"{1e3 * seconds:.3g} ms"
    return f"{seconds:.4g} s" if seconds < 9999 else f"{seconds:,.0f} s"


def _best(
    misfit: Misfit, times: Callable[[float], Array], prior: float, gap: float, dt: float
) -> tuple[float, bool]:
    """The skew from 0 to `gap` that fits clearly best, or else `prior`; and whether it is clear."""
    gap = gap or ROUNDING  # Clocks that drift apart may agree on average.
    count, margin = min(4 + int(4 * abs(gap) / dt), _MOST_GUESSES), misfit.margin
    tried = {s: misfit(times(s)) for s in {prior, *np.linspace(0, gap, count + 1).tolist()}}
    best = min(tried, key=tried.__getitem__)
    if not prior and tried[best] > tried[prior] - margin / 4:
        return prior, tried[gap] > tried[prior] + margin
    step = abs(gap) / count
    while (step := step / 2) > max(ROUNDING, 1e-4 * dt) / 2:
        tried |= {s: misfit(times(s)) for s in (best - step, best + step) if 0 < s / gap < 1}
        best = min(tried, key=tried.__getitem__)
    gain = tried[prior] - tried[best]
    # A lag that goes on beyond what the clocks can explain is the plant's own.
    is_own = not prior and misfit(times(2 * gap)) < tried[best] - gain / 4
    if is_own or not tried[best] < misfit.to_beat(times(prior)):
        return prior, False
    return (0.0 if tried[0.0] < tried[best] + margin else float(best)), True


def _correction(states: str, commands: str, shifts: Array, is_proven: bool) -> str:
    low, skew, high = np.quantile(shifts, [0.02, 0.5, 0.98]).tolist()
    if abs(skew) > _OTHER_EPOCH:
        return (
            f"Clock skew: {states} and {commands} are not timed from the same date, as in a "
            "simulation. The commands' times are corrected for it."
        )
    size = f"{duration(abs(skew))} {'ahead of' if skew > 0 else 'behind'} that of {commands}"
    if high - low > max(1e-3, 0.25 * abs(skew)):
        size += f", and drifts by {duration(high - low)}"
    sentence = (
        f"Clock skew: the clock of {states} is {size}. The commands' times are corrected for it; "
        "synchronise the clocks."
    )
    if skew > 0 and not is_proven:
        sentence += " If the commands rather take that long to reach the plant, give --delay."
    return sentence
