"""The checked mode stops deliberate overruns, and lets the last valid index pass."""

import os
import signal
import subprocess
import sys

import pytest

PROGRAM = """
import ctypes, sys
import numpy as np
from drnmpc_ros.compiled.algebra import element
from drnmpc_ros.compiled.c_library import load_library
from drnmpc_ros.compiled.kernel import compile_kernels, kernel
from drnmpc_ros.compiled.structs import struct

@kernel
def structs(w):
    w.items[w.index].number = 1.0

@kernel
def vector(w):
    return element(w.x, w.index)

SOURCE = '''
void heap(double* x, int i) { x[i] = 1; }
void stack(double* x, int i) { double y[3], *volatile p = y; p[i] = 1; }
void overflow(double* x, int i) { x[0] = 2147483645 + i; }
'''
items = np.zeros(3, struct(number=float, padding=(500,)))
w = np.zeros(1, struct(items=items.dtype, x=(3,), index=int))
w["items"], numbers = items.ctypes.data, np.zeros(3)
kernels = dict(zip(("structs", "vector"), compile_kernels([structs, vector], w.dtype, "a test")))
for index in (2, int(sys.argv[2])):
    if sys.argv[1] in kernels:
        w["index"] = index
        kernels[sys.argv[1]](w.ctypes.data)
    else:
        load_library(SOURCE, "a test")[sys.argv[1]](ctypes.c_void_p(numbers.ctypes.data), index)
    print("passed", index, flush=True)
"""


def run_checked(*arguments):
    command = [sys.executable, "-c", *arguments]
    environment = {**os.environ, "DRNMPC_CHECKED": "1"}
    result = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=200, check=False
    )
    if "DRNMPC_CHECKED needs" in result.stderr:
        pytest.skip(result.stderr)
    return result


@pytest.mark.parametrize(
    ("function", "index", "message"),
    [
        ("structs", 3, "<string>:11: index 3 is out of bounds"),
        ("structs", -1, "<string>:11: index -1 is out of bounds"),
        ("vector", 3, "<string>:15: index 3 is out of bounds"),
        ("heap", 3, "heap-buffer-overflow"),
        ("stack", 3, "stack-buffer-overflow"),
        ("overflow", 3, "signed integer overflow"),
    ],
)
def test_a_violation_ends_the_process_and_names_the_place(function, index, message):
    result = run_checked(PROGRAM, function, str(index))
    assert result.stdout == "passed 2\n", result.stderr
    assert result.returncode == -signal.SIGABRT
    assert message in result.stderr


def test_casadis_plugins_and_exceptions_work_under_the_sanitizer():
    program = (
        "import drnmpc_ros.compiled.checked, casadi, pytest;"
        "casadi.load_rootfinder('newton');"
        "pytest.raises(RuntimeError, casadi.DM.ones(2).reshape, (3, 3))"
    )
    result = run_checked(program)
    assert result.returncode == 0, result.stderr
