"""Why the kernels have a matrix type of their own: one Riccati sweep, written in three ways.

Also how long the solver's kernels take to compile and to load, each in a process of its own.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from time import perf_counter

import numba
import numpy as np
from race import machine, print_table

from drnmpc_ros.arrays import Array
from drnmpc_ros.compiled.algebra import solve
from drnmpc_ros.compiled.kernel import Struct, compile_kernels, kernel
from drnmpc_ros.compiled.structs import struct

STEPS = 100
SIZES = ((2, 1), (4, 1), (12, 4), (14, 7), (33, 3), (96, 32))
LARGEST_LOOPS = 14  # Beyond this, the written-out loops are slow to compile.
START = """
import resource, sys, time
import numpy as np
from drnmpc_ros.solver.layout import layout
from drnmpc_ros.solver.workspace import Kernels

began = time.process_time()
Kernels(np.zeros(1, layout(*map(int, sys.argv[1:])).workspace), "the solver")
print(f"{time.process_time() - began:.2f}", resource.getrusage(0).ru_maxrss // 1024)
"""


@kernel
def with_small_matrices(w: Struct) -> None:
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
    layout = struct(A=(nx, nx), B=(nx, nu), Q=(nx, nx), R=(nu, nu), P=(nx, nx))
    w = np.array([(*data, np.zeros((nx, nx)))], layout)
    ours, loops = compile_kernels([with_small_matrices], layout, "a sweep")[0], with_loops(nx, nu)
    address = w.ctypes.data
    ways = [lambda: ours(address), lambda: with_arrays(*data)]
    if nx <= LARGEST_LOOPS:
        ways.append(lambda: loops(*data))
    times = np.zeros((max(2000 // nx, 20), len(ways)))
    for repeat, way in np.ndindex(times.shape):
        began = perf_counter()
        result = ways[way]()
        times[repeat, way] = perf_counter() - began
        assert result is None or np.allclose(result, w["P"][0])
    medians = (1e9 * np.median(times, axis=0) / STEPS).astype(int)
    return (f"{nx} states, {nu} inputs", *medians, *"-" * (3 - len(ways)))


def measure_start(nx: int, nu: int) -> tuple[object, ...]:
    command = [sys.executable, "-c", START, str(nx), str(nu)]
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "DRNMPC_CACHE_DIR": cache}
        cold, warm = (subprocess.check_output(command, env=environment, text=True) for _ in "12")
    return (f"{nx} states, {nu} inputs", *cold.split(), warm.split()[0])


if __name__ == "__main__":
    print(machine(), end="\n\n")
    # First, since a child's peak memory starts at its parent's.
    print_table(
        ("Size", "Compile, CPU s", "Peak memory, MB", "Load, CPU s"),
        [measure_start(*size) for size in SIZES],
    )
    header = ("Size", "Our matrices, ns", "Numba arrays, ns", "Written-out loops, ns")
    print_table(header, [measure(*size) for size in SIZES])
