"""Proposition 2: how far the true distribution of the error can be from the empirical one."""

from collections.abc import Iterator

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.ambiguity import Ambiguity

_MOST_POWERS = 100_000


def transitions(closed_loop: Array) -> Iterator[Array]:
    """For i = 1..N, the i matrices Φ = A_cl,i−1 ⋯ A_cl,m+1 that take w_m to the error e_i."""
    identity = np.eye(closed_loop.shape[1])[None]
    products = identity[:0]
    for A in closed_loop:
        products = np.concatenate([A @ products, identity])
        yield products


def tube_radii(
    closed_loop: Array, ambiguity: Ambiguity, radius: float, product_of_norms: bool = False
) -> Array:
    """The Wasserstein radius at steps 0..N, in the problem's metric: ε Σ_m ‖Φ‖.

    With `product_of_norms`, the bound as the paper states it, which is far looser.
    """
    sums = [0.0]
    with np.errstate(over="ignore", invalid="ignore"):
        if product_of_norms:
            for norm in _induced_norms(closed_loop, ambiguity):
                sums.append(1 + norm * sums[-1])
        else:
            sums += [_induced_norms(each, ambiguity).sum() for each in transitions(closed_loop)]
        return radius * np.array(sums) if radius else np.zeros(len(sums))


def invariant_radius(closed_loop: Array, ambiguity: Ambiguity, radius: float) -> float | None:
    """ε Σ_k ‖A_clᵏ‖ for one constant matrix, from above; None if the series does not converge."""
    if np.abs(np.linalg.eigvals(closed_loop)).max() >= 1 - 1e-9:
        return None
    power, total = np.eye(len(closed_loop)), 0.0
    for count in range(1, _MOST_POWERS + 1):
        total += float(_induced_norms(power[None], ambiguity)[0])
        power = closed_loop @ power
        contraction = float(_induced_norms(power[None], ambiguity)[0])
        if contraction < (1e-9 if count < _MOST_POWERS else 1):
            # Each further run of `count` terms is smaller than the one before by that factor.
            return radius * total / (1 - contraction)
    return None


def _induced_norms(matrices: Array, ambiguity: Ambiguity) -> Array:
    scaled = matrices * ambiguity.scales / ambiguity.scales[:, None]
    finite = np.isfinite(scaled).all(axis=(1, 2))
    norms = np.full(len(scaled), np.inf)
    norms[finite] = np.linalg.norm(scaled[finite], ambiguity.norm, axis=(1, 2))
    return norms
