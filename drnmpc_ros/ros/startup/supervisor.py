"""Starts nodes as processes and stops them, for machines without `ros2 launch`."""

import ctypes
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from drnmpc_ros.ros.startup.bringup import NodeSpec

_GRACE = 10.0  # s from SIGTERM to SIGKILL
_PR_SET_PDEATHSIG = 1
_SHORT_LINES = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{severity}] {name}: {message}"}


def command_line(spec: NodeSpec, folder: Path) -> list[str]:
    """Return the command that runs the node. Its overrides go into a file in `folder`."""
    overrides = folder / f"{spec.name}.params.yaml"
    # JSON is YAML in which a text is always quoted, and so stays a text.
    document = {spec.full_name: {"ros__parameters": spec.overrides}}
    overrides.write_text(json.dumps(document, ensure_ascii=False), "utf-8")
    words = [sys.executable, "-m", f"drnmpc_ros.nodes.{spec.name}", "--ros-args"]
    for file in [*spec.files, *([overrides] if spec.overrides else [])]:
        words += ["--params-file", str(file)]
    for old, new in (("__ns", spec.namespace), *spec.remappings):
        words += ["--remap", f"{old}:={new}"]
    return words


class Supervisor:
    """A context in which the nodes run. Each line that they print goes to `echo`."""

    def __init__(self, specs: Sequence[NodeSpec], echo: Callable[[str], None]) -> None:
        self._specs, self._echo = specs, echo
        self._folder = tempfile.TemporaryDirectory(prefix="drnmpc-run-")
        self._relays: list[threading.Thread] = []
        self.processes: dict[str, subprocess.Popen[str]] = {}

    def __enter__(self) -> "Supervisor":
        try:
            for spec in self._specs:
                self.processes[spec.name] = self._start(spec)
        except BaseException:
            self.stop()
            raise
        # Only now, as a process with threads should not fork.
        for process in self.processes.values():
            self._relays.append(threading.Thread(target=self._relay, args=[process], daemon=True))
            self._relays[-1].start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def exit_codes(self) -> dict[str, int]:
        """Of the nodes that have ended."""
        codes = {name: process.poll() for name, process in self.processes.items()}
        return {name: code for name, code in codes.items() if code is not None}

    def stop(self) -> None:
        """End the nodes one by one, so that each gets the last messages of those before."""
        for process in self.processes.values():
            process.terminate()
            try:
                process.wait(_GRACE)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
        for relay in self._relays:
            relay.join(1.0)
        self._folder.cleanup()

    def _start(self, spec: NodeSpec) -> "subprocess.Popen[str]":
        on_orphaned = None
        if sys.platform == "linux":
            # Even a SIGKILL of this process then leaves no node behind.
            on_orphaned = partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGTERM))
        return subprocess.Popen(
            command_line(spec, Path(self._folder.name)),
            env={**_SHORT_LINES, **os.environ, **spec.environment},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,  # Ctrl-C reaches this process alone, which keeps the order.
            preexec_fn=on_orphaned,
        )

    def _relay(self, process: "subprocess.Popen[str]") -> None:
        assert process.stdout is not None
        with process.stdout:
            for line in process.stdout:
                self._echo(line.rstrip("\n"))
