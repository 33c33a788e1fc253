"""A stage evaluated by its compiled C (see horizon.c)."""

import ctypes
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.solver.model_code.stage import Stage

_ALIGNMENT = 64  # of the widest vector


class _Call(ctypes.Structure):
    _fields_: ClassVar[Any] = [
        *((name, ctypes.c_longlong) for name in ("count", "size", "substeps", "is_output")),
        ("memory", ctypes.c_longlong),
        ("h", ctypes.c_double),
        ("fields", ctypes.c_longlong * 3 * 7),
    ]


class Native:
    """An `Evaluator`. The period and the substeps are arguments, so they need no new compile."""

    def __init__(self, stage: Stage, library: ctypes.CDLL, duration: float | None = None) -> None:
        self._library, self._is_output = library, stage.is_output
        self._substeps = 1 if stage.method == "discrete" else stage.equations.substeps
        self._h = (stage.equations.dt if duration is None else duration) / self._substeps

    def first(self, points: Sequence[Array], results: Sequence[Array]) -> Callable[[], object]:
        return self._bind("first_derivatives", [*points, points[0], *results], 1)

    def second(self, points: Sequence[Array], results: Sequence[Array]) -> Callable[[], object]:
        return self._bind("second_derivatives", [*points, *results], self._substeps)

    def _bind(self, name: str, fields: list[Array], kept_substeps: int) -> Callable[[], object]:
        measure = ctypes.CFUNCTYPE(ctypes.c_longlong, ctypes.c_longlong)
        size = measure(("memory_bytes", self._library))(kept_substeps)
        memory = np.zeros(size + _ALIGNMENT, np.uint8)
        aligned = memory.ctypes.data + -memory.ctypes.data % _ALIGNMENT
        call = _Call(*fields[0].shape, self._substeps, self._is_output, aligned, self._h)
        for place, field in zip(call.fields, fields, strict=True):
            place[:] = field.ctypes.data, *field.strides[:2]
        # Keeping the interpreter lock spares the control loop a wait for other threads.
        function = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)((name, self._library))
        bound = partial(function, ctypes.addressof(call))
        vars(bound)["kept_alive"] = call, memory, fields
        return bound
