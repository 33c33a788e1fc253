"""The kernels' matrices against NumPy, in registers and in memory."""

import threading

import numpy as np
import pytest

from drnmpc_ros.compiled.algebra import element, largest, solve, total
from drnmpc_ros.compiled.kernel import compile_kernels, inline, kernel
from drnmpc_ros.compiled.matrix import maximum, minimum, rint, sqrt, where
from drnmpc_ros.compiled.structs import struct


@kernel
def arithmetic(w):
    w.product = w.A @ w.B + w.A.T @ w.B + (w.B.T @ w.A).T
    w.square = w.B @ w.B.T + w.A.T
    w.outer = w.x.T * (w.x @ w.B)
    w.solved = solve(w.S, w.B)
    w.y = solve(w.S, w.A @ w.x + w.A.T @ w.x)
    is_large = w.B > 0.2
    w.mixed = where(is_large, sqrt(abs(w.B)), -w.B) / (2 + maximum(w.B, 0.1))
    w.mixed -= where(is_large, 1.0, minimum(rint(3 * w.B), w.x.T))
    w.indefinite = solve(-w.S, w.x)
    return (
        total(largest(w.B)),
        largest(total(w.B)),
        (w.x @ w.x) ** 2,
        element(2 * w.x, w.index) ** 3,
    )


# Both sides of each threshold: 48 unrolled operations (6 and 7), 32 registers (10 and 11, and
# 16 × 8 and 16 × 9) and a length of 16. Then ragged tiles, single columns, and the largest size.
SIZES = [(1, 1), (2, 3), (6, 1), (7, 7), (10, 4), (11, 2), (16, 8), (16, 9), (17, 1), (3, 33)]


@pytest.mark.parametrize(("n", "m"), [*SIZES, (37, 13), (96, 32)])
def test_matrices_compute_what_numpy_does(n, m):
    check_arithmetic(n, m)


def check_arithmetic(n, m):
    shapes = dict.fromkeys(("B", "product", "outer", "solved", "mixed"), (n, m))
    shapes |= dict.fromkeys(("A", "S", "square"), (n, n))
    layout = struct(x=(n,), y=(n,), indefinite=(n,), index=int, **shapes)
    w, random = np.zeros(1, layout), np.random.default_rng(n)
    A, B, x = random.normal(size=(n, n)), random.normal(size=(n, m)), random.normal(size=n)
    S = A.T @ A + np.eye(n)
    w["A"], w["B"], w["S"], w["x"], w["index"] = A, B, S, x, n - 1
    numbers = compile_kernels([arithmetic], layout, "a test")[0](w.ctypes.data)
    expected = {
        "product": (A + 2 * A.T) @ B,
        "square": B @ B.T + A.T,
        "outer": np.outer(x, x @ B),
        "solved": np.linalg.solve(S, B),
        "y": np.linalg.solve(S, (A + A.T) @ x),
        "mixed": np.where(B > 0.2, np.abs(B) ** 0.5, -B) / (2 + B.clip(0.1))
        - np.where(B > 0.2, 1, np.minimum(np.rint(3 * B), x[:, None])),
        "indefinite": np.full(n, np.nan),
    }
    for name, value in expected.items():
        np.testing.assert_allclose(w[name][0], value, rtol=1e-9, atol=1e-11, err_msg=name)
    assert numbers == pytest.approx(
        (B.max(axis=0).sum(), B.sum(axis=0).max(), (x @ x) ** 2, 8 * x[-1] ** 3)
    )


@inline
def sum_and_product(a, b, factor=0.5):
    return a + b, factor * a @ b


@kernel
def squared(a):
    return 0.1 * a @ a


@kernel
def overwrite(w, a):
    w.A = 0.5 * w.B
    return a


@kernel
def aliasing(w):
    """Each line would go wrong if a buffer were reused, or a field read, at the wrong time."""
    w.A, w.B = w.B, w.A
    w.A = w.A.T
    w.B = w.B - 2 * w.B.T
    before, doubled, turned = w.A, 2 * w.A, w.A.T
    w.C = overwrite(w, w.A) + before + doubled + turned + w.A
    w.D = squared(w.A) - squared(w.B) + squared(squared(w.C))
    a, b, pair, mask = w.A, w.B, (w.C, w.D), w.A > w.B
    for i in range(w.count):
        if i == 1:
            kept = b
        if i > 3:
            b = b + kept
        older, shifted = a, a + 1
        a = a.T if i % 2 else 0.2 * b @ a
        a, b = b, a
        b = b + where(mask, shifted, older).T
        mask = older > b
        pair = pair[1], 0.5 * pair[0] + a
        if i == 2:
            a, b = sum_and_product(a, b, factor=0.1)
    first, second = sum_and_product(a, b), sum_and_product(b, a)
    for term in (first[1], second[1]):
        a = a + term
    w.A, w.B, w.C, w.D = a, first[0], pair[0], pair[1]


class InNumPy:
    """A struct whose fields are immutable values, for running a kernel's body as plain Python."""

    def __init__(self, record):
        vars(self).update({name: record[name].copy() for name in record.dtype.names})


@pytest.mark.parametrize("n", [3, 19])
def test_matrices_are_values_wherever_they_are_kept(n, monkeypatch):
    layout = struct(count=int, **dict.fromkeys("ABCD", (n, n)))
    w, random = np.zeros(1, layout), np.random.default_rng(n)
    w["A"], w["B"], w["count"] = *random.normal(size=(2, n, n)) / n, 6
    expected = InNumPy(w[0])
    compile_kernels([aliasing], layout, "a test")[0](w.ctypes.data)
    for name in ("sum_and_product", "squared", "overwrite"):
        monkeypatch.setitem(globals(), name, globals()[name].function)
    aliasing.function(expected)
    for name in "ABCD":
        np.testing.assert_allclose(w[name][0], getattr(expected, name), rtol=1e-9, atol=1e-11)


def test_the_largest_matrices_need_next_to_no_stack():
    layout = struct(count=int, **dict.fromkeys("ABCD", (96, 96)))
    w = np.zeros(1, layout)
    function = compile_kernels([aliasing], layout, "a test")[0]
    w["A"] = np.eye(96)
    usual = threading.stack_size(128 * 1024)  # Less than two of these matrices.
    try:
        thread = threading.Thread(target=function, args=[w.ctypes.data])
        thread.start()
    finally:
        threading.stack_size(usual)
    thread.join()
    assert w["B"].any()


def adding(amount):
    @kernel
    def add(w):
        w.number += amount
        return w.number > 2

    return add


def test_a_changed_constant_gives_new_code():
    layout = struct(number=float)
    w = np.zeros(1, layout)
    calls = [compile_kernels([adding(amount)], layout, "a test")[0] for amount in (1.0, 10.0)]
    assert [call(w.ctypes.data) for call in calls] == [False, True]
    assert w["number"] == 11
