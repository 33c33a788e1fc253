"""The `model` section: finds the dynamics, calls them once, and checks what they return."""

import importlib
import traceback
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import Any

import casadi as ca
import numpy as np

from drnmpc_ros.files.limits import MAX_INPUTS, MAX_STATES
from drnmpc_ros.problem.models import plants
from drnmpc_ros.problem.models.model import Dynamics, Model
from drnmpc_ros.problem.section import Section, as_array, suggestion

_SOURCES = ("name", "file", "module")
_MAX_SUBSTEPS = 100


class _Parameters(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise LookupError(f"the parameter {name!r} is not given under model.parameters")


def read_model(section: Section, dt: float, allow_code: bool, known: Dynamics | None) -> Model:
    """Build the model. With `known` dynamics, nothing is loaded."""
    source = source_key(section)
    plant = None
    if source == "name":
        plant = plants.BUILT_IN[section.choice("name", tuple(plants.BUILT_IN))]
        section.refuse(["discrete"], "built-in models are continuous")
    elif known is None and not allow_code:
        section.fail(source, "this model is code, which is not loaded from here")
    dynamics = plant.dynamics if plant else known or _load(section, source)

    states = _names(section, "states", plant.STATES if plant else None, MAX_STATES)
    inputs = _names(section, "inputs", plant.INPUTS if plant else None, MAX_INPUTS)
    built_in_angles = [states[plant.STATES.index(n)] for n in plant.ANGLES] if plant else []
    angles = section.names("angles", built_in_angles)
    for angle in angles:
        if angle not in states:
            section.fail("angles", f"{angle} is not a state; {suggestion(angle, states)}")
    if section.flag("discrete"):
        section.refuse(["substeps"], "a discrete model is not integrated")
    parameters = _parameters(section, plant.PARAMETERS if plant else None)
    return Model(
        name=str(section.get(source)),
        state_names=states,
        input_names=inputs,
        angles=np.array([name in angles for name in states]),
        dt=dt,
        is_discrete=section.flag("discrete"),
        substeps=section.integer("substeps", 1, low=1, high=_MAX_SUBSTEPS),
        right_side=_trace(section, dynamics, parameters, states, len(inputs)),
        dynamics=dynamics,
    )


def source_key(section: Section) -> str:
    """Which of `name`, `file` and `module` the model comes from."""
    given = [key for key in _SOURCES if key in section]
    if len(given) != 1:
        section.fail("", "needs exactly one of name (a built-in model), file and module")
    return given[0]


def _load(section: Section, source: str) -> Dynamics:
    path = section.file("file") if source == "file" else None
    try:
        if path is None:
            module = importlib.import_module(str(section.get("module")))
        else:
            # Not imported: an edited file is read anew, and equal file names do not collide.
            module = ModuleType(__name__)
            module.__file__ = str(path)
            exec(compile(path.read_bytes(), path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        section.fail(source, f"cannot be loaded: {_describe(error, str(path))}")
    if not callable(getattr(module, "dynamics", None)):
        section.fail(source, "must define a function dynamics(x, u, p)")
    return module.dynamics


def _names(
    section: Section, key: str, built_in: Sequence[str] | None, most: int
) -> tuple[str, ...]:
    names = section.names(key) if built_in is None else section.names(key, built_in)
    if built_in is not None and len(names) != len(built_in):
        section.fail(key, f"must give one name for each of {', '.join(built_in)}")
    if not 1 <= len(names) <= most:
        section.fail(key, f"must list from 1 to {most} names")
    return names


def _parameters(section: Section, defaults: dict[str, float] | None) -> _Parameters:
    given = section.get("parameters", {})
    if not isinstance(given, dict):
        section.fail("parameters", "must be a mapping of names to numbers")
    parameters = _Parameters(defaults or {})
    for name, value in given.items():
        key, array = f"parameters.{name}", as_array(value)
        if defaults is not None and name not in defaults:
            section.fail(key, f"unknown parameter; {suggestion(str(name), list(defaults))}", value)
        if array is None or not np.isfinite(array).all():
            section.fail(key, "must be a finite number, or a list or matrix of them", value)
        parameters[name] = ca.DM(array) if array.ndim else float(array)
    return parameters


def _trace(
    section: Section, dynamics: Dynamics, parameters: _Parameters, states: Sequence[str], nu: int
) -> ca.Function:
    source = source_key(section)
    x, u = ca.SX.sym("x", len(states)), ca.SX.sym("u", nu)
    try:
        # Copies, so that a model which assigns to x or u does no harm.
        with warnings.catch_warnings():
            # NumPy's functions work on symbols as a model needs, whatever CasADi's long notice.
            warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)
            result = dynamics(ca.SX(x), ca.SX(u), parameters)
        if result is None:
            raise TypeError("it returns nothing")
        if isinstance(result, list | tuple | np.ndarray):
            result = ca.vertcat(*result)
        function = ca.Function("right_side", [x, u], [ca.densify(ca.vec(ca.SX(result)))])
    except (Exception, SystemExit) as error:
        file = getattr(getattr(dynamics, "__code__", None), "co_filename", "")
        section.fail(source, f"dynamics(x, u, p) fails: {_describe(error, file)}")
    if function.numel_out(0) != len(states):
        section.fail(
            source,
            f"dynamics(x, u, p) returns {function.numel_out(0)} values, "
            f"but there are {len(states)} states ({', '.join(states)})",
        )
    return function


def _describe(error: BaseException, file: str) -> str:
    """One line: where in the user's file the error arose, and what it says."""
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
    place = f"line {frames[-1].lineno}: " if frames else ""
    text = " ".join(str(error).split())
    if "truth value" in text:
        text = "a Python `if` cannot test a state or an input; use casadi.if_else"
    return f"{place}{type(error).__name__}: {text[:300]}"
