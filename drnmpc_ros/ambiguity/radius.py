"""A radius from the data, aimed at the constraints.

A ball that held the true distribution would be as cautious as the worst case. This one is just
large enough that each constraint's worst-case CVaR (or mean) reaches an upper confidence bound of
the true one, which a bootstrap in blocks provides.
"""

import math
from dataclasses import dataclass

import numpy as np

from drnmpc_ros.ambiguity.box_gains import box_gain
from drnmpc_ros.ambiguity.directions import constraint_directions, relative_degree
from drnmpc_ros.ambiguity.sequences import samples_for_sequences
from drnmpc_ros.ambiguity.worst_case import empirical_cvar
from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.ambiguity import Ambiguity
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.problem.stage import Stage

_RESAMPLES, _FEWEST_RESAMPLES = 1000, 100
_VALUES_IN_ALL, _VALUES_AT_ONCE = 2_000_000, 200_000
_STRONG_CORRELATION = 0.3


@dataclass(frozen=True)
class RadiusEstimate:
    """A radius, and the reasons to doubt it."""

    radius: float
    warnings: tuple[str, ...] = ()


def resolve_radius(problem: Problem) -> RadiusEstimate:
    """The radius that the problem gives or, for `auto`, the estimate."""
    given = problem.ambiguity.radius
    return estimate_radius(problem) if given is None else RadiusEstimate(given)


def estimate_radius(problem: Problem) -> RadiusEstimate:
    """Estimate the radius from the samples. The same samples always give the same radius."""
    ambiguity, count = problem.ambiguity, len(problem.ambiguity.samples)
    targets, support = _targets(problem), ambiguity.support
    radius = correlation = 0.0
    for a, level in targets:
        values = ambiguity.samples @ a
        margin = 0.0
        if count * level < 1:
            # Not one whole sample is expected in the tail, so only the support says anything.
            farthest = np.maximum(a * support.lower, a * support.upper).sum()
            margin = float(farthest - values.max())
        elif np.ptp(values) > 0:
            correlation = max(correlation, dependence(values))
            margin = confidence_margin(values, level, ambiguity.confidence)
        if margin > 0 and (a * (support.upper - support.lower)).any():
            radius = max(radius, _radius_for(margin, a, level, ambiguity))

    warnings = []
    level = min(level for _, level in targets)
    needed = samples_needed(level, ambiguity.confidence)
    if count < needed:
        effect = "covers the whole support" if count * level < 1 else "may be too small"
        warnings.append(
            f"{count} samples are too few for level {level:g} at confidence "
            f"{ambiguity.confidence:g}: the radius {effect}. Give at least {needed}"
        )
    if correlation > _STRONG_CORRELATION:
        needed, effect = samples_for_sequences(level), "The back-offs follow that"
        if level == 1:
            effect = "The back-offs of an expectation leave that out"
        elif count < needed:
            effect = f"The back-offs assume independence until there are {needed} samples"
        warnings.append(
            f"the disturbances are correlated in time ({correlation:.2f} from one step to the "
            f"next, in value or in size), so violations may come in runs. {effect}"
        )
    return RadiusEstimate(radius, tuple(warnings))


def _radius_for(margin: float, a: Array, level: float, ambiguity: Ambiguity) -> float:
    """A radius that lifts the worst case along `a` by `margin`, or as far as the support allows."""
    samples, support = ambiguity.samples, ambiguity.support
    tail = samples[np.argsort(-(samples @ a))[: math.ceil(level * len(samples))]]
    widths = support.upper - support.lower
    distance = margin / float(ambiguity.dual_norm(a * (widths > 0)))
    reachable = box_gain(ambiguity, tail, a, float((widths / ambiguity.scales).sum()))
    # The support may stop the steepest move, and leave only less effective ones.
    while box_gain(ambiguity, tail, a, distance) < (1 - 1e-6) * min(margin, reachable):
        distance *= 1.05
    return level * distance


def samples_needed(level: float, confidence: float) -> int:
    """With fewer, the chance that no sample at all lies in the tail exceeds 1 − confidence."""
    return max(10, math.ceil(math.log(1 - confidence) / math.log1p(-level)) if level < 1 else 0)


def dependence(values: Array) -> float:
    """How strongly neighbours are correlated, in value or in size; 0 where chance explains it."""
    centred = values - values.mean()
    sizes = np.abs(centred) - np.abs(centred).mean()
    strongest = abs(centred[1:] @ centred[:-1]) / (centred @ centred)
    if sizes @ sizes > 1e-12 * (centred @ centred):
        strongest = max(strongest, sizes[1:] @ sizes[:-1] / (sizes @ sizes))
    return float(strongest) if strongest > 2.5 / math.sqrt(len(values)) else 0.0


def block_length(values: Array) -> int:
    """The length that estimates the variance of a mean best, for a first-order process."""
    correlation = min(dependence(values), 0.995)
    best = (2 * correlation / (1 - correlation**2)) ** (2 / 3) * (1.5 * len(values)) ** (1 / 3)
    return max(1, min(math.ceil(best), len(values) // 4))


def confidence_margin(values: Array, level: float, confidence: float) -> float:
    """How far the true CVaR may lie above that of the values."""
    count, length = len(values), block_length(values)
    random = np.random.default_rng(0)
    resamples = min(max(_VALUES_IN_ALL // count, _FEWEST_RESAMPLES), _RESAMPLES)
    at_once = min(max(_VALUES_AT_ONCE // count, 1), resamples)
    estimates = []
    for _ in range(math.ceil(resamples / at_once)):
        starts = random.integers(count, size=(at_once, math.ceil(count / length), 1))
        picks = (starts + np.arange(length)).reshape(at_once, -1)[:, :count] % count
        estimates.append(empirical_cvar(values[picks], level))
    # No resample exceeds the largest value, so its upper side understates a tail's uncertainty.
    errors = np.abs(np.concatenate(estimates) - empirical_cvar(values, level))
    return float(np.quantile(errors, confidence)) * _widening(count * level / length, confidence)


def _widening(tail_blocks: float, confidence: float) -> float:
    """Student's correction: the bootstrap's spread itself rests on the few values in the tail."""
    from scipy.special import ndtri, stdtrit  # Slow to import, and a given radius does without.

    share = max(confidence, 0.6)
    return float(stdtrit(max(tail_blocks, 2.0), share) / ndtri(share))


def _targets(problem: Problem) -> list[tuple[Array, float]]:
    """The directions in which a disturbance reaches a constraint before the input can answer."""
    constraints, model, stage = problem.constraints, problem.model, Stage(problem)
    if not constraints.with_margins:
        level = float(constraints.input.levels.min(initial=1.0))
        return [(sign * axis, level) for axis in np.eye(model.nx) for sign in (1, -1)]
    A = np.nan_to_num(model.linearise(*problem.operating_point)[1])
    directions = constraint_directions(problem, stage)
    targets = [
        (a @ np.linalg.matrix_power(A, lag), float(stage.levels[r]))
        for r in constraints.with_margins
        for lag in range(relative_degree(problem, directions[r]))
        for a in directions[r].C[:, : model.nx]
    ]
    return list({(a.tobytes(), level): (a, level) for a, level in targets}.values())
