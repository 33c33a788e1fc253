"""Whether the model can be used where the problem starts."""

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.problem.constraints import Constraints
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.models.model_source import source_key
from drnmpc_ros.problem.models.tracing import describe
from drnmpc_ros.problem.section import Section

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
