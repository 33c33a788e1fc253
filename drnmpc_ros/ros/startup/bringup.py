"""Which nodes make up a run, and their parameters. The launch files and `drnmpc run` share it.

`ros2 launch` runs this on the system's Python, so it may import nothing that pip installed.
"""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from drnmpc_ros.errors import InputError
from drnmpc_ros.messages import topics
from drnmpc_ros.problem.shipped import config_directory, find_problem
from drnmpc_ros.ros import parameters
from drnmpc_ros.ros.peers import CONTROLLER, LOGGER, PLANT, RECORDER
from drnmpc_ros.ros.startup.discovery import quick_discovery

# A parameter file written for hardware must not let a simulation command that hardware, or
# overwrite what was learned on it.
_NOT_FROM_A_FILE = {
    **{f"{t.name}.topic": t.name for t in (topics.STATE, topics.COMMAND, topics.REFERENCE)},
    "applied_topic": topics.APPLIED_COMMAND.name,
    "samples_file": "",
    "autostart": True,
}


@dataclass(frozen=True)
class NodeSpec:
    """One process. `overrides` go on top of the parameter `files`, which go in rising priority."""

    name: str
    """Of the node and of its executable."""
    namespace: str
    files: list[str]
    overrides: dict[str, Any]
    is_essential: bool = False
    """The run is over when this node ends."""
    remappings: tuple[tuple[str, str], ...] = ()
    environment: dict[str, str] = field(default_factory=dict)


def simulation(
    given: Mapping[str, Any],
    namespace: str = "",
    params_file: str = "",
    record: str = "",
    watchers: tuple[str, ...] = (),
) -> list[NodeSpec]:
    """A controller, a simulated plant and a logger, in the order in which to stop them.

    `given` holds parameters for all of them. The run begins when the `watchers` listen too.
    """
    namespace, recorder = checked_namespace(namespace), _recorder(record)
    files = _existing(str(config_directory() / "sim.params.yaml"), params_file)
    shared = {
        **_NOT_FROM_A_FILE,
        "wait_for": ",".join([CONTROLLER, PLANT, LOGGER, *recorder, *watchers]),
        **_checked({**experiment_in(params_file), **given}),
    }
    lockstep = shared["lockstep"] = parameters.read("lockstep", shared.get("lockstep", False))
    shared["use_sim_time"] = lockstep
    own: dict[str, dict[str, Any]] = {
        CONTROLLER: {},
        PLANT: {"use_sim_time": False},  # In lockstep it is the source of the time.
        LOGGER: {},
        **recorder,
    }
    # Runs in two namespaces must not set each other's time.
    clock = ((topics.CLOCK.name, "clock"),) if lockstep else ()
    essential, variables = (CONTROLLER, PLANT), quick_discovery()
    return [
        NodeSpec(name, namespace, files, {**shared, **extra}, name in essential, clock, variables)
        for name, extra in own.items()
    ]


def testbed(
    given: Mapping[str, Any], namespace: str = "", params_file: str = "", record: str = ""
) -> list[NodeSpec]:
    """A controller and a logger, for a plant that runs already."""
    namespace, recorder = checked_namespace(namespace), _recorder(record)
    files = _existing(params_file or str(config_directory() / "testbed.params.yaml"))
    shared = {**({"wait_for": RECORDER} if recorder else {}), **_checked(given)}
    own: dict[str, dict[str, Any]] = {CONTROLLER: {}, LOGGER: {}, **recorder}
    return [
        NodeSpec(name, namespace, files, {**shared, **extra}, name == CONTROLLER)
        for name, extra in own.items()
    ]


def experiment_in(params_file: str) -> dict[str, Any]:
    """Return the problem, the duration and lockstep, where a file sets them for all nodes."""
    if not params_file:
        return {}
    try:
        with Path(*_existing(params_file)).open("rb") as stream:
            document = yaml.load(stream, yaml.BaseLoader)
        stated = document.get("/**", {}).get("ros__parameters", {})
        return {key: stated[key] for key in ("problem", "duration", "lockstep") if stated.get(key)}
    except (OSError, RecursionError, yaml.YAMLError) as error:
        raise InputError(
            f"{params_file} is not YAML in UTF-8: {' '.join(str(error).split())}"
        ) from None
    except AttributeError:
        raise InputError(
            f"{params_file}: not a ROS parameter file, which has `ros__parameters:` under `/**:`"
        ) from None


def checked_namespace(namespace: str) -> str:
    """Return the namespace with one leading slash."""
    if not re.fullmatch(r"/?([A-Za-z_]\w*(/|$))*", namespace, re.ASCII):
        raise InputError(
            f"namespace {namespace!r}: must be names of letters, digits and underscores that do "
            "not start with a digit, like left or lab/left"
        )
    return "/" + namespace.strip("/")


def _checked(given: Mapping[str, Any]) -> dict[str, Any]:
    """Refuse a bad value once, here, and not in every node."""
    checked = dict(given)
    for name, value in given.items():
        read = parameters.read(name, value)
        if name == "problem":
            checked[name] = str(find_problem(read).absolute())
        elif name == "use_sim_time":
            checked[name] = read
    return checked


def _recorder(record: str) -> dict[str, dict[str, Any]]:
    if not record:
        return {}
    path = Path(os.path.expanduser(record)).absolute()  # noqa: PTH111 (Path raises on "~nobody")
    if os.path.lexists(path):
        raise InputError(f"{record} exists, and a bag is never overwritten: record to a new path")
    return {RECORDER: {"output": str(path)}}


def _existing(*names: str) -> list[str]:
    files = [os.path.expanduser(name) for name in names if name]  # noqa: PTH111
    for file in files:
        if not os.path.isfile(file):  # noqa: PTH113 (Path.is_file raises on an overlong name)
            raise InputError(f"{file}: there is no such parameter file")
    return [str(Path(file).absolute()) for file in files]
