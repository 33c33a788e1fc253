"""A simulated plant that can play a bad testbed."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.control.delay_line import DelayLine
from drnmpc_ros.errors import InputError
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.simulation.disturbances import DisturbanceSource


@dataclass(frozen=True)
class Imperfections:
    """How the plant differs from its model. The plant's parameters of the same names."""

    mismatch: Mapping[str, float] = field(default_factory=dict)
    noise: Sequence[float] = (0.0,)
    delay: float = 0.0
    drop_states: float = 0.0
    drop_commands: float = 0.0
    change_time: float = 0.0
    change_scale: float = 1.0
    command_timeout: float = 0.0


class SimulatedPlant:
    """x⁺ = f_d(x, u) + w, holding the last command. Runs with one seed are identical."""

    def __init__(self, problem: Problem, seed: int, faults: Imperfections | None = None) -> None:
        self._faults = faults = faults or Imperfections()
        if len(faults.noise) not in (1, problem.model.nx):
            raise InputError(
                f"noise = {list(faults.noise)}: must be one standard deviation, or one for each "
                f"of {', '.join(problem.model.state_names)}"
            )
        self.problem = _true_problem(problem, faults)
        self.x = np.array(problem.initial_state)
        self.u = np.array(problem.safety.safe_input)
        self.periods = 0
        self.has_begun = False
        self._commanded_in = 0
        self._line = DelayLine(self.problem.model, faults.delay)
        self._line.fill(self.u)
        self._disturbances = DisturbanceSource(self.problem, seed)
        # A stream each, so that turning one fault on leaves the others as they were.
        self._noise, self._state_losses, self._command_losses = (
            np.random.default_rng([seed, stream]) for stream in (1, 2, 3)
        )
        self._reading: Array | None = self._sense()
        self._loses_commands = False

    @property
    def time(self) -> float:
        """Seconds since the run began."""
        return self.periods * self.problem.dt

    def measure(self) -> Array | None:
        """Return this period's measurement, or None if its message is lost."""
        return self._reading

    def command(self, u: Array) -> bool:
        """Hold `u` from this period on. Returns False if its message is lost."""
        self.has_begun = True
        if not self._loses_commands:
            self.u, self._commanded_in = u, self.periods
        return not self._loses_commands

    def advance(self) -> Array:
        """Go through one period, and return the disturbance that was injected."""
        faults = self._faults
        unattended = (self.periods - self._commanded_in) * self.problem.dt
        if unattended >= (faults.command_timeout or math.inf):
            self.u = np.array(self.problem.safety.safe_input)
        w = self._disturbances.draw(self.time)
        self._line.push(self.u)
        self.x = self._line.advance(self.x) + w
        self.periods += 1
        reading = self._sense()
        self._reading = None if self._state_losses.random() < faults.drop_states else reading
        self._loses_commands = self._command_losses.random() < faults.drop_commands
        return w

    def _sense(self) -> Array:
        return self.x + np.multiply(self._faults.noise, self._noise.standard_normal(len(self.x)))


def _true_problem(problem: Problem, faults: Imperfections) -> Problem:
    changes: dict[str, object] = {
        f"model.parameters.{name}": value for name, value in faults.mismatch.items()
    }
    if faults.change_scale != 1:
        scale = faults.change_scale * problem.simulation.disturbance.scale
        changes["simulation.change_time"] = faults.change_time
        changes["simulation.changed_disturbance"] = {"scale": scale}
    return problem.changed(changes) if changes else problem
