"""Small matrices against NumPy, and the cache on an awkward machine."""

import json
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from drnmpc_ros.compiled.algebra import element, largest, solve, total
from drnmpc_ros.compiled.matrix import maximum, minimum, rint, sqrt, where
from drnmpc_ros.compiled.structs import Pointer, struct


def arithmetic(w):
    w.product = w.A @ w.B
    w.outer = w.x.T * (w.x @ w.B)
    w.solved = solve(w.A.T @ w.A, w.B)
    w.y = solve(w.A.T @ w.A, w.A @ w.x)
    w.mixed = (
        where(w.B > 0.2, sqrt(abs(w.B)), -w.B) + maximum(w.B, 0.1) - minimum(rint(3 * w.B), w.x.T)
    )
    w.number = total(largest(w.B)) + largest(total(w.B)) + w.x @ w.x + element(w.x, w.index)
    w.indefinite = solve(-(w.A.T @ w.A), w.x)


@pytest.mark.parametrize(("n", "m"), [(1, 1), (2, 3), (5, 1), (9, 8)])
def test_small_matrices_compute_what_numpy_does(n, m):
    shapes = dict.fromkeys(("B", "product", "outer", "solved", "mixed"), (n, m))
    layout = struct(A=(n, n), x=(n,), y=(n,), indefinite=(n,), number=float, index=int, **shapes)
    w, random = np.zeros(1, layout), np.random.default_rng(n)
    A, B, x = (
        random.normal(size=(n, n)) + 3 * np.eye(n),
        random.normal(size=(n, m)),
        random.normal(size=n),
    )
    w["A"], w["B"], w["x"], w["index"] = A, B, x, n - 1
    numba.njit(arithmetic).compile((Pointer(layout),))(w.ctypes.data)
    expected = {
        "product": A @ B,
        "outer": np.outer(x, x @ B),
        "solved": np.linalg.solve(A.T @ A, B),
        "y": np.linalg.solve(A.T @ A, A @ x),
        "mixed": np.where(B > 0.2, np.abs(B) ** 0.5, -B)
        + B.clip(0.1)
        - np.minimum(np.rint(3 * B), x[:, None]),
        "number": B.max(axis=0).sum() + B.sum(axis=0).max() + x @ x + x[-1],
        "indefinite": np.full(n, np.nan),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(w[name][0], value, rtol=1e-9, atol=1e-12, err_msg=name)


def start_solve(cache, **environment):
    command = [sys.executable, "-m", "drnmpc_ros", "solve", "mass_spring", "--json"]
    environment = {**os.environ, "DRNMPC_CACHE_DIR": str(cache), **environment}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen(command, env=environment, **pipes)


def messages_of(process):
    output, messages = process.communicate(timeout=200)
    assert json.loads(output)["cost"] == pytest.approx(24671.392, rel=1e-7), messages
    return messages


def test_processes_that_start_together_compile_once_and_a_damaged_cache_mends(tmp_path):
    processes = [start_solve(tmp_path) for _ in range(3)]
    messages = "".join(map(messages_of, processes))
    assert messages.count("compiling the solver") == messages.count("compiling the Jacobians") == 1
    assert messages_of(start_solve(tmp_path)) == ""
    for file in (*tmp_path.rglob("*.bin"), *tmp_path.rglob("*.nbc")):
        file.write_bytes(b"damaged")
    assert "compiling" in messages_of(start_solve(tmp_path))


def test_without_a_compiler_or_a_cache_it_runs_and_says_that_it_is_slower(tmp_path):
    (tmp_path / "file").touch()
    messages = messages_of(start_solve(tmp_path / "file" / "cache", CC=str(tmp_path / "absent")))
    assert "cannot write to the cache" in messages
    assert "it is interpreted, which is several times slower" in messages
