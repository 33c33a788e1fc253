"""Calls the user's functions on symbols, and explains why that fails."""

import re
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.models.symbolic import OPAQUE

_TRACING = threading.RLock()
_NOT_A_NUMBER = (
    "a state, an input or a varying parameter is turned into a plain number. Use casadi.sin and "
    "the like in place of math's functions or float(), and return a list in place of filling an "
    "array from numpy.zeros"
)
_MX_ONLY = "eval_sx not defined|not defined for SX"
_HINTS = {
    "truth value": "a Python `if` cannot test a state, an input or a varying parameter; "
    "use casadi.if_else",
    _MX_ONLY: "it mixes SX symbols with an operation that only MX has. Build its "
    "matrices with casadi.vertcat and casadi.blockcat in place of casadi.SX",
}


class TracingError(Exception):
    """The user's function cannot be called on symbols. The message says where and why."""


class _SymbolAsNumber(TypeError):
    pass


class _Parameters(dict[str, Any]):
    def __missing__(self, name: str) -> Any:
        raise LookupError(f"the parameter {name!r} is not given under model.parameters")


def trace(
    function: Callable[..., Mapping[str, Any]],
    sizes: tuple[int, int],
    parameters: Mapping[str, Array],
    varying: Mapping[str, slice],
) -> tuple[ca.Function, dict[str, tuple[int, int]]]:
    """Return (x, u, p) to the stacked values of the dict that `function` gives, and their shapes.

    `sizes` are nx and nu. SX symbols are tried first, since they give the fastest code.
    """
    errors = []
    for kind in (ca.SX, ca.MX):
        try:
            with _strict_symbols():
                return _trace_with(kind, function, sizes, parameters, varying)
        except (Exception, SystemExit) as error:
            errors.append(error)
            if isinstance(error.__cause__ or error, _SymbolAsNumber):
                break
    # Code that is written for MX fails early with SX, and its real fault shows only with MX.
    first, last = errors[0], errors[-1]
    needs_mx = re.search(_MX_ONLY, str(first)) or _line_of(last) > _line_of(first)
    raise TracingError(describe(last if needs_mx and "SX" not in str(last) else first))


def describe(error: BaseException) -> str:
    """One line: where in the user's code the error arose, and what it says."""
    frames = _user_frames(error)
    place = f"line {frames[-1].lineno}" if frames else ""
    if frames and frames[-1].filename != frames[0].filename:
        place += f" of {Path(frames[-1].filename).name}"
    place += ": " if place else ""
    if isinstance(error.__cause__ or error, _SymbolAsNumber):
        return place + _NOT_A_NUMBER
    text = " ".join(str(error).split())
    text = next((hint for sign, hint in _HINTS.items() if re.search(sign, text)), text)
    # CasADi lists its own call stack before the cause.
    text = re.split(r"\.[ch]pp:\d+: ", text)[-1]
    return f"{place}{type(error).__name__}: {text[:300]}"


def _trace_with(
    kind: Any,
    function: Callable[..., Mapping[str, Any]],
    sizes: tuple[int, int],
    parameters: Mapping[str, Array],
    varying: Mapping[str, slice],
) -> tuple[ca.Function, dict[str, tuple[int, int]]]:
    x, u = kind.sym("x", sizes[0]), kind.sym("u", sizes[1])
    p = kind.sym("p", sum(parameters[name].size for name in varying))
    given = _Parameters({n: ca.DM(a) if a.ndim else float(a) for n, a in parameters.items()})
    for name, part in varying.items():
        shape = parameters[name].shape
        given[name] = ca.reshape(p[part], shape[1], shape[0]).T if len(shape) == 2 else p[part]
    # Copies, so that a model which assigns to x or u does no harm.
    results = {n: _matrix(kind, y) for n, y in function(kind(x), kind(u), given).items()}
    column = ca.densify(ca.vertcat(kind(0, 1), *map(ca.vec, results.values())))
    traced = ca.Function("f", [x, u, p], [column])
    if kind is ca.MX:
        expanded = None
        with suppress(RuntimeError):
            expanded = traced.expand()
        traced = ca.Function("f", [x, u, p], [column], OPAQUE) if expanded is None else expanded
    return traced, {name: result.shape for name, result in results.items()}


def _matrix(kind: Any, value: Any) -> Any:
    if value is None:
        raise TypeError("it returns nothing")
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, list | tuple | np.ndarray):
        value = ca.vertcat(*value)
    if isinstance(value, str | Mapping):
        raise TypeError(f"it returns a {type(value).__name__} where numbers belong")
    return kind(value)


@contextmanager
def _strict_symbols() -> Iterator[None]:
    """CasADi turns a symbol into NaN where a number is asked for. Raising shows the line."""
    with _TRACING, warnings.catch_warnings():
        # NumPy's functions work on symbols as a model needs, whatever CasADi's long notice.
        warnings.filterwarnings("ignore", r"\s*casadi: a numpy function", FutureWarning)
        kind: Any = ca.SX
        lenient, thread = kind.__float__, threading.get_ident()

        def strict(symbol: ca.SX) -> float:
            if threading.get_ident() == thread and not symbol.is_constant():
                raise _SymbolAsNumber
            return lenient(symbol)

        kind.__float__ = strict
        try:
            yield
        finally:
            kind.__float__ = lenient


def _user_frames(error: BaseException) -> list[traceback.FrameSummary]:
    libraries = tuple(str(Path(str(each.__file__)).parent) for each in (ca, np))
    frames = traceback.extract_tb(error.__traceback__)
    return [
        frame
        for frame in frames
        if not frame.filename.startswith((*libraries, "<"))
        and Path(frame.filename).parent != Path(__file__).parent
        and Path(frame.filename).parent.name != "importlib"
    ]


def _line_of(error: BaseException) -> int:
    frames = _user_frames(error)
    return (frames[0].lineno or 0) if frames else 0
