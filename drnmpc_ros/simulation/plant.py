"""A simulated plant that can play a bad testbed."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.control.delay_line import DelayLine
from drnmpc_ros.errors import InputError
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.simulation.disturbances import DisturbanceSource
from drnmpc_ros.simulation.plant_file import PlantFile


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
    """Holds the last command. Runs with one seed are identical.

    The true plant is the file `simulation.plant`, or else x⁺ = f_d(x, u) + w. `disturbances`
    replaces the w that the seed would give.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int | np.random.SeedSequence,
        faults: Imperfections | None = None,
        disturbances: DisturbanceSource | None = None,
    ) -> None:
        self._faults = faults = faults or Imperfections()
        if len(faults.noise) not in (1, problem.model.nx):
            raise InputError(
                f"noise = {list(faults.noise)}: must be one standard deviation, or one for each "
                f"of {', '.join(problem.model.state_names)}"
            )
        self._file: PlantFile | None = None
        if problem.simulation.plant:
            _check_for_file(problem, faults)
            file_seed = int(_stream(seed, 4).integers(2**31))
            self.problem, self._file = problem, PlantFile(problem, file_seed, faults.mismatch)
        else:
            self.problem = _true_problem(problem, faults)
        self.x = np.array(problem.initial_state)
        self.u = np.array(problem.safety.safe_input)
        self.periods = 0
        self.has_begun = False
        self._commanded_in = 0
        self._line = DelayLine(self.problem.model, faults.delay)
        self._line.fill(self.u)
        self._sent = deque([self.u] * round(faults.delay / problem.dt))
        self._disturbances = disturbances or DisturbanceSource(self.problem, seed)
        # A stream each, so that turning one fault on leaves the others as they were.
        self._noise, self._state_losses, self._command_losses = (
            _stream(seed, stream) for stream in (1, 2, 3)
        )
        self._reading: Array | None = self._sense()
        self._loses_commands = False

    @property
    def time(self) -> float:
        """Seconds since the run began."""
        return self.periods * self.problem.dt

    def measure(self) -> Array | None:
        """Return this period's measurement of nx values, or None if its message is lost."""
        return self._reading

    def command(self, u: Array) -> bool:
        """Hold `u`, of nu values, from this period on. Returns False if its message is lost."""
        self.has_begun = True
        if not self._loses_commands:
            self.u, self._commanded_in = u, self.periods
        return not self._loses_commands

    def advance(self) -> Array:
        """Go through one period, and return its disturbance: all that the model lacks."""
        faults = self._faults
        unattended = (self.periods - self._commanded_in) * self.problem.dt
        if unattended >= (faults.command_timeout or math.inf):
            self.u = np.array(self.problem.safety.safe_input)
        self._line.push(self.u)
        predicted = self._line.advance(self.x)
        if self._file is None:
            w = self._disturbances.draw(self.time)
            self.x = predicted + w
        else:
            self._sent.append(self.u)
            self.x = self._file.step(self._sent.popleft())
            w = self.problem.model.difference(self.x, predicted)
        self.periods += 1
        reading = self._sense()
        self._reading = None if self._state_losses.random() < faults.drop_states else reading
        self._loses_commands = self._command_losses.random() < faults.drop_commands
        return w

    def _sense(self) -> Array:
        x = self.x if self._file is None else self._file.measure(self.x)
        if not any(self._faults.noise):
            return x
        return x + np.multiply(self._faults.noise, self._noise.standard_normal(len(x)))


def run_seeds(seed: int, runs: int) -> list[np.random.SeedSequence]:
    """Return a seed for each run. The plant node takes the first."""
    return np.random.SeedSequence(seed).spawn(runs)


def _stream(seed: int | np.random.SeedSequence, number: int) -> np.random.Generator:
    if isinstance(seed, np.random.SeedSequence):
        key = (*seed.spawn_key, number)
        return np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=key))
    return np.random.default_rng([seed, number])


def _check_for_file(problem: Problem, faults: Imperfections) -> None:
    periods = faults.delay / problem.dt
    if abs(periods - round(periods)) > 1e-6:
        raise InputError(
            f"delay = {faults.delay:g}: simulation.plant steps whole periods, so the delay must "
            f"be a multiple of dt = {problem.dt:g}"
        )
    if faults.change_scale != 1:
        raise InputError(
            f"change_scale = {faults.change_scale:g}: has no use with simulation.plant, which "
            "applies its own disturbances"
        )


def _true_problem(problem: Problem, faults: Imperfections) -> Problem:
    changes: dict[str, object] = {
        f"model.parameters.{name}": value for name, value in faults.mismatch.items()
    }
    if faults.change_scale != 1:
        scale = faults.change_scale * problem.simulation.disturbance.scale
        changes["simulation.change_time"] = faults.change_time
        changes["simulation.changed_disturbance"] = {"scale": scale}
    return problem.changed(changes) if changes else problem
