"""The worst case over a Wasserstein ball as a conic program: the primal of Lemma 1.

The worst case of the mean moves each sample. That of the CVaR at level α picks a share α of the
mass and spends the whole radius on it.
"""

import threading
from typing import Any

import numpy as np
from scipy import sparse

from drnmpc_ros.ambiguity.conic import ConicProgram
from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.ambiguity import Ambiguity

_ACCEPTED = ("Solved", "AlmostSolved")
# Setting up a program for this many points takes a few milliseconds.
_MOST_POINTS_BESIDE_A_LOOP = 64


class TransportProgram:
    """max Σ p_l aᵀ(q_l ŵ_l + d_l): a share q_l of each point ŵ_l is moved by d_l / q_l."""

    def __init__(
        self, ambiguity: Ambiguity, radius: float, level: float, points: Array, weights: Array
    ) -> None:
        support, count = ambiguity.support, len(points)
        self._points, self._weights, self._level = points, weights, level
        # The variables are d in widths of the support, the lengths of d, and then q.
        self._widths = support.upper - support.lower
        self._free = np.flatnonzero(self._widths)
        widths, size = self._widths[self._free], len(self._free)
        H = support.H[:, self._free] * widths
        kept = H.any(axis=1)
        lengths = np.linalg.norm(H[kept], axis=1)
        slacks = np.maximum(support.h - points @ support.H.T, 0)[:, kept] / lengths
        stretch = widths / ambiguity.scales[self._free]
        stretch, budget = np.diag(stretch / stretch.max()), radius / level / stretch.max()

        def each(block: Array) -> sparse.spmatrix:
            return sparse.kron(sparse.identity(count), block)

        bound = np.eye(size) if ambiguity.norm == 1 else np.ones((size, 1))
        spent = np.repeat(weights, bound.shape[1])[None]
        blocks: list[list[Any]] = [[each(H[kept] / lengths[:, None]), None], [None, spent]]
        sides = [slacks.ravel(), [budget]]
        if ambiguity.norm == 2:
            blocks.append([each(np.vstack([np.zeros(size), stretch])), each(-np.eye(size + 1, 1))])
            cones = [("SecondOrderConeT", size + 1)] * count
        else:
            blocks.append([each(np.vstack([stretch, -stretch])), each(-np.vstack([bound, bound]))])
            cones = [("NonnegativeConeT", 2 * size * count)]
        sides.append(np.zeros(blocks[-1][0].shape[0]))
        cones.insert(0, ("NonnegativeConeT", slacks.size + 1))
        if level < 1:
            blocks = [[*row, None] for row in blocks]
            blocks[0][2], sides[0] = (
                -sparse.block_diag(list(slacks[:, :, None])),
                0 * slacks.ravel(),
            )
            identity = sparse.identity(count)
            blocks += [[None, None, block] for block in (identity, -identity, weights[None])]
            sides += [np.full(count, 1 / level), np.zeros(count), [1.0]]
            cones += [("NonnegativeConeT", 2 * count), ("ZeroConeT", 1)]
        matrix = sparse.bmat(blocks, format="csc")
        matrix.eliminate_zeros()
        self._program = ConicProgram(matrix, np.concatenate(sides), cones)

    def solve(self, a: Array) -> tuple[float, Array]:
        """Return the worst case along `a`, and each point's move d_l."""
        points, weights, free = self._points, self._weights, self._free
        gain = (a * self._widths)[free]
        moves = np.zeros_like(points)
        if not gain.any():
            return float(weights @ points @ a), moves
        objective = np.zeros(self._program.matrix.shape[1])
        objective[: len(points) * len(free)] = np.kron(weights, gain)
        if self._level < 1:
            objective[-len(points) :] = weights * ((points - weights @ points) @ a)
        unit = np.abs(gain).sum()
        solve = self._program.solve
        is_worker = threading.current_thread() != threading.main_thread()
        if is_worker and len(points) > _MOST_POINTS_BESIDE_A_LOOP:
            solve = self._program.solve_in_subprocess
        status, x, least = solve(-objective / unit)
        if status not in _ACCEPTED:
            raise ArithmeticError(f"the worst case along {a.tolist()} ended as {status}")
        moves[:, free] = x[: len(points) * len(free)].reshape(len(points), -1) * self._widths[free]
        return float(weights @ points @ a - unit * least), moves
