"""Why the kernels have a matrix type of their own: one Riccati sweep, written in three ways."""

from collections.abc import Callable
from time import perf_counter

import numba
import numpy as np
from race import machine, print_table

from drnmpc_ros.arrays import Array
from drnmpc_ros.compiled.algebra import solve
from drnmpc_ros.compiled.kernel import Record
from drnmpc_ros.compiled.structs import Pointer, record

STEPS = 100


def with_small_matrices(w: Record) -> None:
    P = w.Q
    for _ in range(STEPS):
        S = w.B.T @ P @ w.A
        P = w.Q + w.A.T @ (P @ w.A) - S.T @ solve(w.R + w.B.T @ P @ w.B, S)
        P = 0.5 * (P + P.T)
    w.P = P


@numba.njit
def with_arrays(A: Array, B: Array, Q: Array, R: Array) -> Array:
    P = Q
    for _ in range(STEPS):
        S = B.T @ P @ A
        P = Q + A.T @ (P @ A) - S.T @ np.linalg.solve(R + B.T @ P @ B, S)
        P = 0.5 * (P + P.T)
    return P


def with_loops(nx: int, nu: int) -> Callable[..., Array]:
    """Sizes known to the compiler, and nothing allocated in the loop."""

    @numba.njit(fastmath=True, error_model="numpy")
    def sweep(A: Array, B: Array, Q: Array, R: Array) -> Array:
        AB, n = np.hstack((A, B)), nx + nu
        P, PAB, H = Q.copy(), np.zeros((nx, n)), np.zeros((n, n))
        for _ in range(STEPS):
            for i in range(nx):
                for j in range(n):
                    entry = 0.0
                    for k in range(nx):
                        entry += P[i, k] * AB[k, j]
                    PAB[i, j] = entry
            for i in range(n):
                for j in range(i + 1):
                    entry = Q[i, j] if i < nx else R[i - nx, j - nx] if j >= nx else 0.0
                    for k in range(nx):
                        entry += AB[k, i] * PAB[k, j]
                    H[i, j] = entry
            for k in range(n - 1, nx - 1, -1):
                for i in range(k):
                    factor = H[k, i] / H[k, k]
                    for j in range(i + 1):
                        H[i, j] -= factor * H[k, j]
            for i in range(nx):
                for j in range(i + 1):
                    P[i, j] = P[j, i] = H[i, j]
        return P

    return sweep


def measure(nx: int, nu: int) -> tuple[object, ...]:
    random = np.random.default_rng(0)
    data = (random.normal(size=(nx, nx)) / nx, random.normal(size=(nx, nu)), np.eye(nx), np.eye(nu))
    layout = record(A=(nx, nx), B=(nx, nu), Q=(nx, nx), R=(nu, nu), P=(nx, nx))
    w = np.array([(*data, np.zeros((nx, nx)))], layout)
    ours, loops = numba.njit(with_small_matrices).compile((Pointer(layout),)), with_loops(nx, nu)
    address = w.ctypes.data
    ways = (lambda: ours(address), lambda: loops(*data), lambda: with_arrays(*data))
    times = np.zeros((200, len(ways)))
    for repeat, way in np.ndindex(times.shape):
        began = perf_counter()
        result = ways[way]()
        times[repeat, way] = perf_counter() - began
        assert result is None or np.allclose(result, w["P"][0])
    return (f"{nx} states, {nu} inputs", *(1e9 * np.median(times, axis=0) / STEPS).astype(int))


if __name__ == "__main__":
    print(machine(), end="\n\n")
    header = ("Size", "Small matrices, ns", "Written-out loops, ns", "Numba arrays, ns")
    print_table(header, [measure(2, 1), measure(4, 1), measure(12, 4)])
