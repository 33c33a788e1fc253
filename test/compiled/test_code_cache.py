"""The cache and the C compiler on an awkward machine."""

import errno
import json
import logging
import os
import subprocess
import sys

import pytest

from drnmpc_ros.compiled.c_library import load_library
from drnmpc_ros.compiled.cache import cached

CONTENT = bytes(range(1, 256)) * 40
PROGRAM = """
import logging, sys
import numpy as np
from drnmpc_ros.compiled.c_library import load_library
from drnmpc_ros.compiled.kernel import compile_kernels, kernel
from drnmpc_ros.compiled.structs import struct

@kernel
def square(w):
    return w.x @ w.x

logging.basicConfig(level="INFO")
w = np.array([([3, 4],)], struct(x=(2,)))
assert compile_kernels([square], w.dtype, "the kernel")[0](w.ctypes.data) == 25
assert load_library("int answer(void) { return 42; }", "the model").answer() == 42
print("numba" in sys.modules)
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("DRNMPC_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def rewrite(change):
    return lambda file: file.write_bytes(change(file.read_bytes()))


DAMAGE = {
    "cut in half": rewrite(lambda data: data[: len(data) // 2]),
    "empty": rewrite(lambda data: b""),
    "zeros inside": rewrite(lambda data: data[:200] + bytes(64) + data[264:]),
    "one bit": rewrite(lambda data: bytes([data[0] ^ 1]) + data[1:]),
    "longer": rewrite(lambda data: data + b"\n"),
    "another entry": lambda file: cached("test", ["b"], lambda: b"other").file.replace(file),
    "a folder": lambda file: (file.unlink(), (file / "inner").mkdir(parents=True)),
    "a dangling link": lambda file: (file.unlink(), file.symlink_to(file.with_name("gone"))),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_entry_is_built_again_once(folder, damage):
    DAMAGE[damage](cached("test", ["a"], lambda: CONTENT).file)
    assert cached("test", ["a"], lambda: CONTENT).content == CONTENT
    entry = cached("test", ["a"], lambda: pytest.fail("it was not mended"))
    assert (entry.content, entry.file.parent) == (CONTENT, folder)


def test_a_disk_that_fills_in_mid_write_gives_way_to_a_temporary_folder(
    folder, monkeypatch, caplog
):
    kept, builds = cached("test", ["kept"], lambda: CONTENT), []

    def sync(descriptor):
        if any(os.path.samestat(os.fstat(descriptor), file.stat()) for file in folder.iterdir()):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", sync)
    entry = cached("test", ["new"], lambda: builds.append(1) or CONTENT)
    assert entry.file.read_bytes().startswith(CONTENT)
    assert entry.file.parent != folder
    assert builds == [1]
    assert "No space left on device" in caplog.text
    assert [file for file in folder.iterdir() if file.suffix != ".lock"] == [kept.file]
    assert cached("test", ["kept"], pytest.fail) == kept


def test_with_every_disk_full_the_content_is_still_returned(folder, monkeypatch):
    def sync(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", sync)
    entry = cached("test", ["nowhere"], lambda: CONTENT)
    assert entry.content == CONTENT
    with pytest.raises(OSError, match="No space left"):
        entry.file.stat()


def test_a_cache_that_cannot_be_made_gives_way_to_a_temporary_folder(folder, caplog):
    folder.touch()
    assert load_library("int answer(void) { return 42; }", "the model").answer() == 42
    assert "cannot write to the cache" in caplog.text


def test_a_compile_error_is_reported_as_what_it_is(folder, caplog):
    assert load_library("int answer(void) { return missing_name; }", "the model") is None
    assert "model.c:1" in caplog.text
    assert "missing_name" in caplog.text
    assert "Install" not in caplog.text


@pytest.mark.parametrize(
    ("compiler", "advice"), [("", "Install one"), ("absent", "Correct CC"), ("'", "not a command")]
)
def test_a_missing_compiler_is_named(folder, monkeypatch, caplog, compiler, advice):
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setenv("CC", compiler)
    with caplog.at_level(logging.WARNING):
        assert load_library("int answer(void) { return 42; }", "the model") is None
    assert advice in caplog.text


def start():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", PROGRAM], **pipes)


def output_of(process):
    output = "".join(process.communicate(timeout=200))
    assert process.returncode == 0, output
    return output


def test_processes_that_start_together_compile_once_and_damaged_code_is_never_run(folder):
    output = "".join(map(output_of, [start() for _ in range(3)]))
    assert output.count("compiling the kernel") == output.count("compiling the model") == 1
    assert output_of(start()) == "False\n"  # A warm start is silent, and does without Numba.
    DAMAGE["cut in half"](*folder.glob("model-*.bin"))
    DAMAGE["zeros inside"](*folder.glob("kernels-*.bin"))
    assert output_of(start()).count("is damaged, and is built again") == 2


def test_without_a_compiler_the_solver_gives_the_same_plan(tmp_path):
    # A comment makes the model's C new to the cache, which still has the kernels.
    program = (
        "import runpy, drnmpc_ros.compiled.c_library as c; usual = c.load_library;"
        "c.load_library = lambda source, *a, **k: usual(source + '/* new */', *a, **k);"
        "runpy.run_module('drnmpc_ros', run_name='__main__')"
    )
    command = [sys.executable, "-c", program, "solve", "mass_spring", "--json"]
    environment = {**os.environ, "CC": str(tmp_path / "absent")}
    result = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert json.loads(result.stdout)["cost"] == pytest.approx(24671.392, rel=1e-7)
    assert "it is interpreted, which is several times slower" in result.stderr
