"""The memory that the kernels work in, and the kernels bound to it."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drnmpc_ros.arrays import Array
from drnmpc_ros.compiled.kernel import compile_kernels
from drnmpc_ros.solver.kernels import active_set, interior_point, progress, riccati
from drnmpc_ros.solver.layout import layout
from drnmpc_ros.solver.linearisation import planning_model
from drnmpc_ros.solver.plan import Plan
from drnmpc_ros.solver.tuning import Tuning

_KERNELS = {
    "shift": progress.shift,
    "evaluate": progress.evaluate,
    "rescale": progress.rescale,
    "infeasibility": progress.infeasibility,
    "stationarity": progress.stationarity,
    "begin_search": progress.begin_search,
    "move": progress.move,
    "any_row_binds": progress.any_row_binds,
    "most_slack": progress.most_slack,
    "tighten": riccati.tighten,
    "solve_by_active_set": active_set.solve_by_active_set,
    "solve_by_interior_point": interior_point.solve_by_interior_point,
}


class Kernels:
    """Each kernel as a call without arguments."""

    def __init__(self, header: NDArray[Any], purpose: str) -> None:
        compiled = compile_kernels(list(_KERNELS.values()), header.dtype, purpose)
        for name, function in zip(_KERNELS, compiled, strict=True):
            setattr(self, name, partial(function, header.ctypes.data))

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"there is no kernel {name}")


class Workspace:
    """One iterate of Algorithm 1, with all that belongs to it."""

    def __init__(self, tuning: Tuning) -> None:
        problem, size = tuning.problem, tuning.size
        self.horizon, nu = problem.horizon, problem.model.nu
        self._layout = layout(size, nu)
        self.iterate = np.zeros(self.horizon + 1, self._layout.iterate)
        self.stages = np.zeros(self.horizon + 1, self._layout.stage)
        self.rows = np.zeros((self.horizon + 1, 0), self._layout.row)
        self._header = np.zeros(1, self._layout.workspace)
        self.header = self._header[0]
        self.header["iterate"] = self.iterate.ctypes.data
        self.header["stages"] = self.stages.ctypes.data
        self.header["horizon"] = self.horizon
        self._measured: Array = self._header["measured"][0]
        self.first_input: Array = self.iterate["v"][0]
        self._z_ref, self._v_ref = self.stages["z_ref"], self.stages["v_ref"]
        self.kernels = Kernels(self._header, f"the solver for {size} states and {nu} inputs")
        model = planning_model(problem.model, size)
        self.f_d = model.f_d
        point, stages = [self.iterate["z"][:-1], self.iterate["v"][:-1]], self.stages[:-1]
        self.linearise = model.first_derivatives.over_horizon(
            *point, stages["f"], stages["A"], stages["B"]
        )
        self.find_curvature = model.second_derivatives.over_horizon(
            *point, stages["costate"], stages["Hxx"], stages["Hux"], stages["Huu"]
        )
        self.needs_curvature = False
        """Whether Gauss-Newton steps have proved slow near this iterate."""
        self.has_backoffs = False
        """Whether the rows hold back-offs of this tuning, from an iterate near this one."""
        self.adopt(tuning)
        self.set_reference(problem.reference.state, problem.reference.input)

    def adopt(self, tuning: Tuning) -> None:
        """Take another tuning of the same model and horizon into use, keeping the iterate."""
        self.tuning, self.limits = tuning, tuning.limits.copy()
        for name, value in tuning.constants.items():
            self.header[name] = value
        count, stages = len(self.limits), self.stages
        if count != self.rows.shape[1]:
            self.rows = np.zeros((len(stages), count), self._layout.row)
            stages["rows"] = self.rows.ctypes.data + self.rows.strides[0] * np.arange(len(stages))
        self.rows["extra"], self.has_backoffs = 0.0, False
        self.header["limits"], self.header["row_count"] = self.limits.ctypes.data, count
        stages["end_row"] = count
        stages["first_row"][0] = stages["end_row"][-1] = len(tuning.problem.constraints.state)
        self._iterate_numbers = self.iterate.view(np.float64)
        self._row_numbers = self.rows.reshape(-1).view(np.float64)

    def set_reference(self, states: Array, inputs: Array) -> None:
        """One row of each, or one for each step 0..N."""
        nx = states.shape[-1]
        self._z_ref[:, :nx], self._v_ref[:] = states, inputs
        if self._z_ref.shape[1] > nx:
            self._z_ref[:, nx:] = inputs

    def measure(self, x: Array, previous_input: Array) -> None:
        """Set the state that the next plan starts from."""
        if len(x) == len(self._measured):
            self._measured[:] = x
        else:
            self._measured[: len(x)], self._measured[len(x) :] = x, previous_input

    def start_cold(self) -> None:
        """Guess that the plant stays where it is, under the reference input."""
        constraints = self.tuning.problem.constraints
        inputs = np.clip(self._v_ref[:-1], constraints.input_lower, constraints.input_upper)
        self.start_from(self._measured, inputs)

    def start_from(self, z: Array, v: Array) -> None:
        """Forget everything about the last solve, and take this guess."""
        self._clear()
        self.iterate["z"], self.iterate["v"][:-1] = z, v
        self.shift(0)

    def restore(self, plan: Plan) -> None:
        """Forget everything about the last solve, and go back to that plan."""
        self._clear()
        self.iterate[:] = plan.iterate
        if plan.rows.shape == self.rows.shape:
            self.rows["mode"], self.rows["multiplier"] = plan.rows["mode"], plan.rows["multiplier"]

    def shift(self, periods: int) -> float:
        """Move the iterate on, and return how far the measured state is from it, scaled."""
        self.header["periods"] = periods
        return self.kernels.shift()

    def _clear(self) -> None:
        self._iterate_numbers[:] = self._row_numbers[:] = 0.0
        self.stages["costate"] = self.stages["dv"] = 0.0
        self.needs_curvature = self.has_backoffs = False

    def snapshot(self) -> Plan:
        # Copying plain numbers is several times quicker than copying records.
        iterate = np.ndarray(len(self.iterate), self._layout.iterate, self._iterate_numbers.copy())
        rows = np.ndarray(self.rows.shape, self._layout.row, self._row_numbers.copy())
        return Plan(self.tuning.problem, iterate, rows, float(self.header["cost"]))

    def closed_loop(self) -> Array:
        """A + B K at steps 0..N−1."""
        return self.stages["closed_loop_transposed"][:-1].swapaxes(1, 2)

    def directions(self) -> Array:
        """N+1 × rows × states: how each row weighs the error at each step, C + D K."""
        return self.limits["C"] + self.limits["D"] @ self.iterate["K"]
