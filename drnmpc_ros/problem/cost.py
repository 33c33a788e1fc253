"""The `cost` section: errors of states and inputs, input moves, and terms on outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from drnmpc_ros.arrays import Array, frozen
from drnmpc_ros.files.limits import MAX_SAMPLES
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.reference import Reference
from drnmpc_ros.problem.section import Section


@dataclass(frozen=True, eq=False)
class OutputCost:
    """weight · (y − reference)² + linear · y, with one number for each number of the outputs."""

    weight: Array
    linear: Array
    references: Array
    """One row for each period from the start of the run. The last row is held."""

    def __bool__(self) -> bool:
        return bool(self.weight.any() or self.linear.any())


@dataclass(frozen=True, eq=False)
class Cost:
    """Σ |z − x_ref|²_Q + |v − u_ref|²_R over i < N, plus |z_N − x_ref|²_Qf, plus the rest."""

    Q: Array
    R: Array
    Qf: Array
    input_change: Array | None = None
    """The weight of |v_i − v_{i−1}|², nu × nu, if there is one."""
    outputs: OutputCost | None = None

    def local_weights(self, model: Model, x: Array, u: Array) -> tuple[Array, Array]:
        """The weights of small errors in the state and in the input, with all terms, at (x, u)."""
        Q, R = self.Q, self.R + (0.0 if self.input_change is None else self.input_change)
        if self.outputs:
            C, D = (np.nan_to_num(each) for each in model.linearise_outputs(x, u)[1:])
            Q, R = Q + C.T * self.outputs.weight @ C, R + D.T * self.outputs.weight @ D
        return Q, R


def read_cost(
    section: Section, model: Model, reference: Reference, point: tuple[Array, Array] | None = None
) -> Cost:
    """`point` is the (x, u) at which `Qf: lqr` is taken; by default the set point."""
    outputs = _read_outputs(section, model)
    change = None
    if "input_change" in section:
        change = read_weight(section, "input_change", model.input_names, definite=False)
    has_more = bool(outputs) or (change is not None and change.any())
    Q, R = frozen(np.zeros((model.nx, model.nx))), frozen(np.zeros((model.nu, model.nu)))
    if "Q" in section or not outputs:
        Q = read_weight(section, "Q", model.state_names, definite=False)
    if "R" in section or not has_more:
        R = read_weight(section, "R", model.input_names, definite=not has_more)
    cost = Cost(Q, R, Q, change, outputs)
    if "Qf" not in section:
        return cost
    if not isinstance(section.get("Qf"), str) or section.get("Qf") != "lqr":
        return replace(cost, Qf=read_weight(section, "Qf", model.state_names, definite=False))
    x, u = point or (reference.state, reference.input)
    local_Q, local_R = cost.local_weights(model, x, u)
    solution = lqr_at(model, x, u, local_Q, local_R)
    if solution is None:
        section.fail("Qf", "no LQR stabilises the model at the reference: give Qf as numbers")
    # The outputs count at step N by themselves.
    return replace(cost, Qf=frozen(solution[0] - (local_Q - Q)))


def lqr(model: Model, reference: Reference, Q: Array, R: Array) -> tuple[Array, Array] | None:
    """The cost-to-go P and the gain K at the set point, or None if no gain stabilises it."""
    return lqr_at(model, reference.state, reference.input, Q, R)


def lqr_at(model: Model, x: Array, u: Array, Q: Array, R: Array) -> tuple[Array, Array] | None:
    """The same for the model's linearisation at (x, u)."""
    from scipy.linalg import solve_discrete_are  # Slow to import, and often not needed.

    _, A, B = model.linearise(x, u)
    try:
        P = solve_discrete_are(A, B, Q, R)
        K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return frozen(P), frozen(K)


def read_weight(section: Section, key: str, names: Sequence[str], definite: bool) -> Array:
    """A diagonal or a full symmetric matrix, as a matrix."""
    given, size = np.atleast_1d(section.array(key)), len(names)
    if given.shape not in ((size,), (size, size)):
        section.fail(
            key, f"must be a diagonal of {size} or a {size} x {size} matrix ({', '.join(names)})"
        )
    weight = np.diag(given) if given.ndim == 1 else given
    unit = _with_unit_diagonal(weight)
    if not np.allclose(unit, unit.T, rtol=0, atol=1e-9):
        section.fail(key, "must be symmetric")
    if definite and not is_definite(weight):
        section.fail(key, "must be positive definite")
    if np.linalg.eigvalsh(unit)[0] < -1e-12:
        section.fail(key, "must be positive semidefinite")
    return frozen((weight + weight.T) / 2)


def is_definite(weight: Array) -> bool:
    return bool(np.linalg.eigvalsh(_with_unit_diagonal(weight))[0] >= 1e-12)


def _with_unit_diagonal(weight: Array) -> Array:
    """So that a large weight cannot hide a small one's fault."""
    scale = np.sqrt(np.abs(np.diag(weight)))
    scale[scale == 0] = 1.0
    return weight / np.outer(scale, scale)


def _read_outputs(section: Section, model: Model) -> OutputCost | None:
    weight, linear = np.zeros((2, len(model.output_names)))
    references = np.zeros((1, len(weight)))
    terms = section.for_outputs(model.output_slices)
    for name, term in terms.items():
        part = model.output_slices[name]
        names = model.output_names[part]
        if "weight" not in term and "linear" not in term:
            term.fail("", "needs a weight, a linear factor, or both")
        if "weight" not in term:
            term.refuse(["reference"], "a reference needs a weight")
        weight[part], linear[part] = (term.each(key, names, 0.0) for key in ("weight", "linear"))
        if (weight[part] < 0).any():
            term.fail("weight", "must not be negative")
        if "reference" in term:
            rows = _read_references(term, names)
            count = max(len(rows), len(references))
            references = references[np.minimum(np.arange(count), len(references) - 1)]
            references[:, part] = rows[np.minimum(np.arange(count), len(rows) - 1)]
    return OutputCost(frozen(weight), frozen(linear), frozen(references)) if terms else None


def _read_references(term: Section, names: Sequence[str]) -> Array:
    """One value for all, one row, or rows. For a single number, a list is one value each period."""
    if term.names_file("reference") or term.array("reference").ndim == 2:
        return term.table("reference", names, MAX_SAMPLES)
    if len(names) == 1:
        return term.array("reference").reshape(-1, 1)
    return term.each("reference", names, 0.0)[None]
