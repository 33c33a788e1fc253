"""Applies the search for a skew to what was read from a bag."""

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.bags.clocks.misfit import Plant
from drnmpc_ros.bags.clocks.skew import ROUNDING, Sender, duration, on_the_states_clock
from drnmpc_ros.bags.parts import ABSURD, Parts
from drnmpc_ros.bags.steps import Steps
from drnmpc_ros.bags.time_axis import SAME_CLOCK, TimeAxis
from drnmpc_ros.learning.series import Series
from drnmpc_ros.messages import topics


def command_times(parts: Parts, axis: TimeAxis, states: Series) -> Array | None:
    """The time of each command on the `axis` of the `states`, if their clocks can be compared."""
    if not len(states) or "command" not in parts.tracks:
        return None
    sensed, sent = (parts.tracks[role] for role in ("state", "command"))
    first, second = (Sender.of(track.topic.name, *track.table()[:2]) for track in (sensed, sent))
    if not (first and second):
        return None
    plant = _plant(parts, Series(states.times + axis.start, states.values), sent.table()[2])
    dt = parts.statements[0].model.dt
    return on_the_states_clock(first, second, dt, plant, parts.bag.warn) - axis.start


def _plant(parts: Parts, measured: Series, commands: Array) -> Plant | None:
    """None if the bag has too little to predict anything from."""
    statement, problem = parts.statements[0], parts.problem
    model, names = statement.model, statement.measured_names
    is_filtered = problem and problem.estimator and set(problem.measured_names) <= set(names)
    filtered = problem if is_filtered else None
    needed = filtered.measured_names if filtered else model.state_names
    if not (statement.has_dynamics and set(needed) <= set(names)):
        return None
    values = measured.values[:, [names.index(name) for name in needed]]
    sound = np.abs(commands).max(axis=1) < ABSURD
    held = np.maximum.accumulate(np.where(sound, np.arange(len(sound)), sound.argmax()))
    return Plant(model, Series(measured.times, values), commands[held], parts.delay, filtered)


def note_skew_of_steps(parts: Parts, steps: Steps) -> None:
    """Our steps say which state each command answers, so a skew needs no correction there."""
    ages = steps["time"] - steps["stamp"]
    ages = ages[np.isfinite(ages)]
    if not len(ages):
        return
    age, dt = float(np.quantile(ages, 0.1)), parts.statements[0].model.dt
    # In simulated time, a state may overtake the tick of the clock that it belongs to.
    is_wall_time = TimeAxis(*parts.tracks[topics.STEP.name].table()[:2]).is_wall_time
    if age < -ROUNDING - (0.0 if is_wall_time else dt) or age > SAME_CLOCK + 2 * dt:
        parts.bag.warn(
            f"Clock skew: the states are stamped {duration(abs(age))} "
            f"{'ahead of' if age < 0 else 'behind'} the controller's clock. Each command is "
            "paired with the state that it answered; synchronise the clocks."
        )
