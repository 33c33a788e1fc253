"""Whether the integrator is stable and accurate at given points, and the setting that makes it so.

Two errors are measured over one period. That of the linearised modes also shows at an equilibrium,
where every integrator is exact. That of the step itself, against two half steps, shows the rest.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drnmpc_ros.arrays import Array
from drnmpc_ros.files.limits import MAX_SUBSTEPS
from drnmpc_ros.problem.models.model import Model

INACCURATE = 0.01
GROSSLY_WRONG = 0.5
# Radau IIA leaves up to 7% of a mode that dies out within a step, and damps it in the next.
_HARMLESS_REMAINDER = 0.07
_LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, MAX_SUBSTEPS)

Rates = NDArray[np.complex128]


class Fault(NamedTuple):
    point: int
    is_refusal: bool
    cause: str
    remedy: str


def integration_fault(model: Model, x: Array, u: Array, p: Array, is_plan: bool) -> Fault | None:
    """The worst fault at these rows of x, u and p, if there is one.

    With `is_plan`, the rows span the motion, which gives the errors of the steps a scale.
    """
    if model.is_discrete or not len(x):
        return None
    with np.errstate(all="ignore"):
        return _Points(model, x, u, p, is_plan).fault()


def amplification(integrator: str, substeps: int, z: Rates) -> Rates:
    """What the integrator makes of exp(z): its stability function, for each substep."""
    z = z / substeps
    if integrator == "implicit":
        return (np.polyval([3, 24, 60], z) / np.polyval([-1, 9, -36, 60], z)) ** substeps
    return np.polyval([1 / 24, 1 / 6, 1 / 2, 1, 1], z) ** substeps


class _Points:
    def __init__(self, model: Model, x: Array, u: Array, p: Array, is_plan: bool) -> None:
        self.model, self.x, self.u, self.p, self.is_plan = model, x, u, p, is_plan
        self.ends = self._refined(1)
        self.z = self._modes(x)
        doubtful = self._mode_errors(model.integrator, model.substeps).max(axis=1) > INACCURATE
        if doubtful.any():
            # A mode that is fast only for an instant, as an empty tank's is, does no harm.
            finer = self._refined(2)
            gap, move = (np.linalg.norm(finer - each, axis=1) for each in (self.ends, x))
            later = self._modes(finer)
            passes = (gap <= 0.25 * move) & (np.abs(later).max(axis=1) < np.abs(self.z).max(axis=1))
            self.z[passes] = later[passes]

    def fault(self) -> Fault | None:
        model = self.model
        modes = self._mode_errors(model.integrator, model.substeps)
        steps = self._step_errors(1)
        if max(modes.max(), steps.max()) <= INACCURATE:
            return None
        errors = modes if modes.max() >= min(steps.max(), GROSSLY_WRONG) else steps
        point, index = np.unravel_index(errors.argmax(), errors.shape)
        error = errors[point, index]
        if errors is modes:
            z = self.z[point, index]
            got = complex(amplification(model.integrator, model.substeps, np.array(z)))
            word = "unstable" if z.real <= 0 and abs(got) > 1 else "inaccurate"
            cause = (
                f"the integrator is {word}: in one period it multiplies a mode with a time scale "
                f"of {model.dt / abs(z):.3g} s by {_text(got)}, where {_text(np.exp(z))} is right"
            )
        elif np.isfinite(error):
            name = model.state_names[index]
            cause = (
                f"the integrator is inaccurate: one step misses {name} by {error:.0%} of its range"
            )
        else:
            cause = f"the next {model.state_names[index]} is not finite"
        return Fault(int(point), bool(error > GROSSLY_WRONG), cause, self._remedy())

    def _refined(self, parts: int) -> Array:
        x = self.x
        for _ in range(parts):
            x = self.model.flow(x, self.u, self.model.dt / parts, self.p)
        return x

    def _modes(self, x: Array) -> Rates:
        """The eigenvalues of df/dx times the period; 0 where there is no derivative."""
        J = self.model.equations.slope.unrepaired(x, self.u, self.p)[1][:, :, : self.model.nx]
        J = np.where(np.isfinite(J), J, 0.0)
        return np.linalg.eigvals(J).astype(complex) * self.model.dt

    def _mode_errors(self, integrator: str, substeps: int) -> Array:
        """Relative to the mode's size at the start or the end of the period; inf if unstable."""
        exact, got = np.exp(self.z), amplification(integrator, substeps, self.z)
        errors = np.abs(got - exact) / np.maximum(1, np.abs(exact))
        if integrator == "implicit":
            errors[(np.abs(exact) < 0.05) & (errors < _HARMLESS_REMAINDER)] = 0.0
        is_unstable = (self.z.real <= 0) & (np.abs(got) > 1.001)
        return np.where(is_unstable | np.isnan(errors), np.inf, errors)

    def _step_errors(self, parts: int) -> Array:
        """Relative to the range of each state; inf where the step is not finite."""
        coarse = self.ends if parts == 1 else self._refined(parts)
        errors = np.zeros(coarse.shape)
        if self.is_plan:
            fine = self._refined(2 * parts)
            seen = np.vstack([self.x, self.ends])
            ranges = np.nanmax(seen, axis=0) - np.nanmin(seen, axis=0)
            # A state that hardly moves is not judged by its own small range.
            least = 1e-2 * ranges.max() + 1e-3 * (1 + np.abs(self.x).max(axis=0))
            errors = np.nan_to_num(np.abs(coarse - fine) / np.maximum(ranges, least), posinf=0.0)
            if self.model.integrator == "implicit":
                errors[errors < _HARMLESS_REMAINDER * (self.z.real < -3).any()] = 0.0
        return np.where(np.isfinite(coarse), errors, np.inf)

    def _remedy(self) -> str:
        model, cures = self.model, []
        for parts in _LADDER[1:]:
            substeps = parts * model.substeps
            if (
                substeps <= MAX_SUBSTEPS
                and self._mode_errors(model.integrator, substeps).max() <= INACCURATE
                and self._step_errors(parts).max() <= INACCURATE
            ):
                cures.append(f"model.substeps: {substeps}")
                break
        if model.integrator != "implicit" and self.z.real.min() < -1:
            enough = [n for n in _LADDER if self._mode_errors("implicit", n).max() <= INACCURATE]
            if enough:
                more = f" with model.substeps: {enough[0]}" * (enough[0] > model.substeps)
                cures.append(f"model.integrator: implicit{more}")
        if not cures:
            return "Shorten dt, or look for a jump or a singularity in the model there"
        return "Set " + ", or ".join(cures)


def _text(factor: complex) -> str:
    if abs(factor.imag) <= 1e-6 * abs(factor):
        return f"{factor.real:.3g}"
    return f"{factor.real:.3g}{factor.imag:+.3g}i"
