"""One plant under one kind of disturbance: its closed loop, and the figures of a controller."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from drnmpc_ros import Controller, Problem
from drnmpc_ros.arrays import Array
from trials.plants import Plant

LEVEL = 0.05
# The set point is at the bound for the first 150 steps of every 200.
STEPS, CYCLE, AT_BOUND = 1200, 200, 150
# Whether there is sensor noise, and whether there is a load.
VARIANTS = {
    "clean": (False, False),
    "noise": (True, False),
    "load": (False, True),
    "both": (True, True),
}
# The load is a first-order autoregression. Its mean is in standard deviations.
LOAD_CORRELATION, LOAD_MEAN = 0.95, 1.0

Policy = Callable[[Array, int], Array]
"""From the measured state and the number of the set point to the input."""


class Period(NamedTuple):
    measured: Array
    u: Array
    set_point: int
    after: Array
    """The true state at the period's end."""


@dataclass(frozen=True)
class Score:
    """On the true state, over all steps whatever their status."""

    violations: int
    near_steps: int
    clearance: float
    """The median distance to the bound while the set point is there; negative beyond it."""
    cost: float
    """The mean of |x − set point|²_Q."""
    is_lost: bool
    failed_steps: int

    @property
    def rate(self) -> float:
        return self.violations / max(self.near_steps, 1)

    @property
    def keeps_level(self) -> bool:
        return not self.is_lost and self.rate <= LEVEL


@dataclass(frozen=True)
class Trial:
    plant: type[Plant]
    variant: str
    seed: int

    def periods(self, policy: Policy, is_log: bool = False) -> Iterator[Period]:
        """Until the plant is lost. All controllers meet the same draws, and the log others."""
        random = np.random.default_rng([self.seed, is_log])
        has_noise, has_load = VARIANTS[self.variant]
        plant, gust, k = self.plant(), random.normal(), 0
        x = np.zeros(len(plant.noise))
        while not self.is_lost(x):
            measured = x + has_noise * random.normal(0, plant.noise)
            gust = random.normal(LOAD_CORRELATION * gust, math.sqrt(1 - LOAD_CORRELATION**2))
            set_point = int(k % CYCLE >= AT_BOUND)
            u = policy(measured, set_point)
            x, k = plant.step(u, has_load * (LOAD_MEAN + gust)), k + 1
            yield Period(measured, u, set_point, x)

    def is_lost(self, x: Array) -> bool:
        return not (np.abs(x) < self.plant.lost_beyond).all()

    def score(self, problem: Problem, margin: float = 0.0, may_give_up: bool = False) -> Score:
        """Control the plant with the problem's bound moved in by `margin`.

        With `may_give_up`, the run ends as soon as it can no longer keep the level.
        """
        direction, bound = problem.constraints.state.F[0], problem.constraints.state.f[0]
        tightened = problem.changed({"constraints.state.f": [bound - margin]})
        policy = _Mpc(Controller(tightened, time_budget=math.inf), self.plant)
        periods, violations = [], 0
        for period in islice(self.periods(policy), STEPS):
            periods.append(period)
            violations += direction @ period.after > bound
            if may_give_up and violations > LEVEL * STEPS:
                break
        _, _, set_points, states = map(np.array, zip(*periods, strict=True))
        clearances, errors = bound - states @ direction, states - policy.set_points[set_points]
        is_near = (clearances < 0) | ((set_points == 0) & (clearances < self.plant.near))
        return Score(
            violations=int(violations),
            near_steps=int(is_near.sum()),
            clearance=float(np.median(clearances[set_points == 0])),
            cost=float(np.sum(errors @ problem.cost.Q * errors, axis=1).mean()),
            is_lost=self.is_lost(states[-1]),
            failed_steps=policy.failed_steps,
        )


class _Mpc:
    def __init__(self, controller: Controller, plant: type[Plant]) -> None:
        self._controller, self._set_point = controller, -1
        self.set_points, self.failed_steps = np.array(plant.set_points, float), 0

    def __call__(self, measured: Array, set_point: int) -> Array:
        if set_point != self._set_point:
            self._controller.set_reference(self.set_points[set_point])
            self._set_point = set_point
        step = self._controller.step(measured)
        self.failed_steps += step.status.is_failure
        return step.u
