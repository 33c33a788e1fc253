"""The convex set of means that the ball can reach, whose support function is the worst case.

It changes only with the samples or the radius, so it is enclosed once, away from the control
loop, which then takes a maximum over vertices instead of solving a program.
"""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from drnmpc_ros.ambiguity.transport import TransportProgram
from drnmpc_ros.ambiguity.worst_case import WorstCase
from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.ambiguity import Ambiguity

_GROUPS = 32
_VERTICES = 48
# In more dimensions, a useful enclosure has too many vertices for the control loop.
_DIMENSIONS = (2, 3)
_ACCURACY = 1e-8


class ReachableMeans:
    """Bounds on that set, less the sample mean, at a cost that does not grow with the samples.

    Samples are merged into groups. That can only enlarge the set, as the support is convex.
    """

    def __init__(self, ambiguity: Ambiguity, radius: float) -> None:
        samples, support = ambiguity.samples, ambiguity.support
        self._samples, self._mean = samples, samples.mean(axis=0)
        self._movable = np.flatnonzero(support.upper > support.lower)
        self._groups = _group(samples, np.maximum(support.upper - support.lower, 1e-300))
        centres = np.array([samples[group].mean(axis=0) for group in self._groups])
        self._weights = np.array([len(group) / len(samples) for group in self._groups])
        self._program = TransportProgram(ambiguity, radius, 1.0, centres, self._weights)
        self._exact, self._is_box = WorstCase(ambiguity, radius), support.is_box
        self.is_exact = False
        """Whether `enclosure` has returned the set itself."""

    def lower_bound(self, a: Array) -> float:
        """At most the exact gain over the sample mean: equal to it for a box, or few samples."""
        if self._is_box:
            return self._exact.along(a) - float(self._mean @ a)
        moves = self._program.solve(a)[1]
        if len(self._groups) == len(self._samples):
            return float(self._weights @ moves @ a)
        gain = 0.0
        for group, move in zip(self._groups, moves, strict=True):
            reach = self._exact.reach_along(self._samples[group], move[None])
            gain += np.minimum(reach, 1.0).sum() * (move @ a)
        return gain / len(self._samples)

    def enclosure(self) -> Array:
        """The vertices of a polytope around the set; none if it has too many dimensions."""
        size, nx = len(self._movable), len(self._mean)
        if size not in _DIMENSIONS:
            return np.zeros((0, nx))
        axes = np.vstack([np.eye(size), -np.eye(size)])
        points = np.array([self._farthest(axis) for axis in axes])
        unit = np.maximum(np.ptp(points, axis=0), 1e-300)
        diagonals = np.stack(np.meshgrid(*[(-1.0, 1.0)] * size), axis=-1).reshape(-1, size)
        points = np.vstack([points, [self._farthest(each / unit) for each in diagonals]]) / unit
        try:
            enclosing = self._grow_hull(points, unit)
        except QhullError:  # The set is flat.
            return np.zeros((0, nx))
        vertices = np.zeros((len(enclosing), nx))
        vertices[:, self._movable] = enclosing * unit
        return vertices

    def _grow_hull(self, points: Array, unit: Array) -> Array:
        """Add the point farthest beyond any facet, again and again; then inflate what is left."""
        beyond: dict[bytes, Array] = {}
        while True:
            hull = ConvexHull(points, qhull_options=f"C-{_ACCURACY} Qt")
            centre = points[hull.vertices].mean(axis=0)
            ratios, candidates = [], []
            for *components, offset in hull.equations:
                normal = np.array(components)
                if (key := normal.round(12).tobytes()) not in beyond:
                    beyond[key] = self._farthest(normal / unit) / unit
                candidates.append(beyond[key])
                ratios.append(normal @ (beyond[key] - centre) / (-offset - normal @ centre))
            tight = max(ratios) <= 1 + 10 * _ACCURACY
            if tight or len(points) >= _VERTICES + 2 ** len(unit):
                self.is_exact = tight and len(self._groups) == len(self._samples)
                return centre + (max(ratios) + _ACCURACY) * (points[hull.vertices] - centre)
            points = np.vstack([points, candidates[int(np.argmax(ratios))]])

    def _farthest(self, direction: Array) -> Array:
        a = np.zeros(len(self._mean))
        a[self._movable] = direction
        return (self._weights @ self._program.solve(a)[1])[self._movable]


def _group(samples: Array, widths: Array) -> list[np.ndarray]:
    """Halve the largest group along its widest coordinate, until there are enough groups."""
    groups = [np.arange(len(samples))]
    while len(groups) < min(_GROUPS, len(samples)):
        largest = groups.pop(int(np.argmax([len(group) for group in groups])))
        axis = (samples[largest].std(axis=0) / widths).argmax()
        groups += np.array_split(largest[np.argsort(samples[largest, axis])], 2)
    return groups
