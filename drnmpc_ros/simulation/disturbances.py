"""Seeded disturbances for simulated plants."""

from statistics import NormalDist

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.errors import ProblemError
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.problem.scenario import Disturbance

_BATCH = 256
_MAX_BATCHES = 4000


class DisturbanceSource:
    """Draws one disturbance for each period, as the problem's `simulation` section says."""

    def __init__(self, problem: Problem, seed: int | np.random.SeedSequence) -> None:
        self._origin, self._simulation = problem.origin, problem.simulation
        self._random = np.random.default_rng(seed)
        self._drawn = 0

    def draw(self, time: float = 0.0) -> Array:
        """Return the disturbance of the period that starts `time` seconds into the run."""
        simulation = self._simulation
        changed = time >= simulation.change_time - 1e-9
        law = simulation.changed_disturbance if changed else simulation.disturbance
        w = law.scale * self._unscaled(law) + law.offset
        self._drawn += 1
        return w

    def _unscaled(self, law: Disturbance) -> Array:
        if law.kind == "none":
            return np.zeros_like(law.offset)
        if law.kind == "replay":
            return law.samples[self._drawn % len(law.samples)]
        if law.kind == "gaussian":
            return self._truncated_gaussian(law)
        if law.kind == "gusts" and self._random.random() >= law.probability:
            return self._truncated_gaussian(law)
        return self._within_region(law)

    def _truncated_gaussian(self, law: Disturbance) -> Array:
        w = np.zeros_like(law.std)
        for j in np.flatnonzero(law.std):
            normal = NormalDist(0.0, law.std[j])
            tail = max(normal.cdf(-law.cut[j]), 1e-16)
            w[j] = normal.inv_cdf(self._random.uniform(tail, 1 - tail))
        return np.clip(w, -law.cut, law.cut)

    def _within_region(self, law: Disturbance) -> Array:
        region = law.region
        shape = (1 if region.is_box else _BATCH, len(region.lower))
        for _ in range(_MAX_BATCHES):
            skewed = law.kind == "skewed"
            fractions = self._random.beta(2, 5, shape) if skewed else self._random.random(shape)
            draws = region.lower + fractions * (region.upper - region.lower)
            inside = region.contains(draws)
            if inside.any():
                return draws[inside.argmax()]
        raise ProblemError(
            f"{self._origin}: ambiguity.support is too thin to draw from: "
            "give simulation.disturbance its own lower and upper, or use `kind: replay`"
        )
