"""Whether the model and its integrator can be used where the problem takes them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.errors import ProblemError
from drnmpc_ros.problem.constraints import Constraints
from drnmpc_ros.problem.models.accuracy import integration_fault
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.models.model_source import source_key
from drnmpc_ros.problem.models.tracing import describe
from drnmpc_ros.problem.reference import Reference
from drnmpc_ros.problem.section import Section

if TYPE_CHECKING:
    from drnmpc_ros.problem.problem import Problem

_MOST_POINTS = 50  # of one plan
_USERS_OF_OUTPUTS = (("constraints", "outputs"), ("cost", "outputs"))


def check_model(root: Section, model: Model, x: Array, constraints: Constraints) -> list[str]:
    """Refuse a model that is not finite at the initial state `x`. Returns warnings."""
    section = root.section("model")
    source, u = source_key(section), constraints.project(np.zeros(model.nu))
    place = f"at initial_state {x.tolist()} with input {u.tolist()}"
    try:
        # Before integration mixes the states, the one at fault can still be told.
        slope = model.right_side(x, u).full()
        jacobian = model.equations.slope.linearise(x[None], u[None], model.varying_values[None])[1]
    except RuntimeError as error:
        section.fail(
            source, f"CasADi cannot evaluate or differentiate it {place}: {describe(error)}"
        )
    what = "the next {}" if model.is_discrete else "the rate of {}"
    for text, rows in ((what, slope), (f"the derivative of {what}", jacobian[0])):
        broken = ~np.isfinite(rows).all(axis=1)
        if broken.any():
            section.fail(
                source,
                f"{text.format(model.state_names[broken.argmax()])} is not finite {place}. Look "
                "for a division by zero, or a root or a logarithm of a negative number",
            )
    if not model.output_error:
        return []
    for name, key in _USERS_OF_OUTPUTS:
        owner = root.values.get(name)
        if isinstance(owner, dict) and owner.get(key):
            section.fail(source, model.output_error)
    return [f"model.{source}: the model has no outputs, because {model.output_error}"]


def check_start(origin: str, model: Model, x: Array, constraints: Constraints) -> list[str]:
    """Refuse an integrator that is unstable or grossly wrong at the initial state `x`."""
    u = constraints.project(np.zeros(model.nu))
    return _check_integrator(origin, model, x[None], u[None], None, ["initial_state"])


def check_set_point(origin: str, model: Model, x: Array, reference: Reference) -> list[str]:
    """The same at the set point. States without a weight need not go there, and stay at x."""
    state = np.where(True if reference.weighted is None else reference.weighted, reference.state, x)
    if not np.isfinite(model.right_side(state, reference.input).full()).all():
        return []
    return _check_integrator(
        origin, model, state[None], reference.input[None], None, ["the set point"]
    )


def check_plan(problem: "Problem", z: Array, v: Array, p: Array | None = None) -> list[str]:
    """Judge the integrator along a plan, and return warnings.

    `z` has a row for each step 0..N, which begins with x. `v` has one for each step 0..N−1, and so
    has `p` unless it is one row or the model's own. Further rows and columns are ignored.

    Raises:
        ProblemError: if the integrator is unstable or grossly wrong. It names the cure.
    """
    model, count = problem.model, min(len(v), max(len(z) - 1, 1))
    x = z[:count, : model.nx]
    finite = np.flatnonzero(np.isfinite(np.hstack([x, v[:count]])).all(axis=1))
    steps = finite[:: -(-count // _MOST_POINTS)]
    if p is not None and np.ndim(p) == 2 and len(p) > 1:
        p = p[steps]
    places = [f"step {step} of the plan" for step in steps]
    return _check_integrator(problem.origin, model, x[steps], v[steps], p, places, is_plan=True)


def _check_integrator(
    origin: str,
    model: Model,
    x: Array,
    u: Array,
    p: Array | None,
    places: Sequence[str],
    is_plan: bool = False,
) -> list[str]:
    values = model.varying_values if p is None else p
    rows = np.broadcast_to(values, (len(x), len(model.varying_values)))
    fault = integration_fault(model, x, u, rows, is_plan)
    if fault is None:
        return []
    place = places[fault.point]
    text = f"model.substeps = {model.substeps}: at {place}, {fault.cause}. {fault.remedy}"
    if fault.is_refusal:
        raise ProblemError(f"{origin}: {text}")
    return [text]
