"""The `constraints` section: on states, outputs and inputs, and the risk that each may carry."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from drnmpc_ros.arrays import Array, frozen
from drnmpc_ros.files.limits import MAX_HORIZON, MAX_ROWS
from drnmpc_ros.problem import polytope
from drnmpc_ros.problem.models.model import Model
from drnmpc_ros.problem.section import Section

EXPECTATION = 1.0
"""The level at which CVaR is the mean."""


@dataclass(frozen=True, eq=False)
class Rows:
    """F y ≤ f. Rows given as `F, f` come first, then finite upper and finite lower bounds."""

    F: Array
    f: Array
    names: tuple[str, ...]
    """Each constraint as text, such as `mass/velocity <= 0.5`."""
    levels: Array
    """Each constraint's CVaR level; 1 is the expectation."""

    def __len__(self) -> int:
        return len(self.f)


_NONE = Rows(frozen(np.zeros((0, 0))), frozen([]), (), frozen([]))


@dataclass(frozen=True, eq=False)
class Constraints:
    """Everything that limits the plan."""

    state: Rows
    input: Rows
    input_change: Rows
    """On u_i − u_{i−1}: the rate limits times the period."""
    tightening_horizon: int | None
    """The step after which back-offs are held, or None to choose it for each row."""
    input_lower: Array
    input_upper: Array
    """The smallest box around the input set."""
    resting_input: Array
    """The allowed input nearest to zero."""
    outputs: Rows = _NONE
    """On the model's outputs y: first those that do not depend on the input."""
    terminal: Rows = _NONE
    """On the plan's last state alone."""

    @cached_property
    def groups(self) -> dict[str, Rows]:
        """All the constraints, in the order in which plans and solvers number them."""
        return {
            name: getattr(self, name)
            for name in ("terminal", "state", "outputs", "input", "input_change")
        }

    @cached_property
    def places(self) -> dict[str, slice]:
        """The numbers of each group's constraints."""
        ends = accumulate(map(len, self.groups.values()))
        return {
            name: slice(end - len(group), end)
            for (name, group), end in zip(self.groups.items(), ends, strict=True)
        }

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(name for group in self.groups.values() for name in group.names)

    @cached_property
    def with_margins(self) -> tuple[int, ...]:
        """The numbers of the constraints that disturbances can make the plant violate."""
        return tuple(range(self.places["state"].start, self.places["input"].start))

    @property
    def chance_names(self) -> tuple[str, ...]:
        """Their names, in the order of `Step.margins`."""
        return tuple(self.names[number] for number in self.with_margins)

    def excesses(self, model: Model, x: Array, u: Array, p: Array | None = None) -> Array:
        """How far each of `with_margins` is violated, at one x, u and p or at rows of them."""
        excesses = x @ self.state.F.T - self.state.f
        if not len(self.outputs):
            return excesses
        return np.concatenate(
            [excesses, self.output_values(model.outputs(x, u, p)) - self.outputs.f], axis=-1
        )

    def output_values(self, y: Array) -> Array:
        """F y of the constraints on outputs, whatever the outputs without a constraint are."""
        rows, columns = np.nonzero(self.outputs.F)
        return y[..., columns] * self.outputs.F[rows, columns]

    def input_range(self, number: int) -> float:
        """How far the quantity that an input or rate constraint bounds can vary; it may be inf."""
        group, (lower, upper) = "input", (self.input_lower, self.input_upper)
        if number >= self.places["input_change"].start:
            group, (lower, upper) = "input_change", self._change_box
        weights = self.groups[group].F[number - self.places[group].start]
        return float(np.abs(weights[weights != 0]) @ (upper - lower)[weights != 0])

    def project(self, u: ArrayLike, previous: ArrayLike | None = None) -> Array:
        """Return the nearest allowed input. Where the two conflict, bounds beat rate limits."""
        wanted = np.asarray(u, dtype=float)
        last = np.asarray(previous) if previous is not None and len(self.input_change) else None
        if self._input_is_box:
            if last is not None:
                wanted = np.clip(wanted, *(last + end for end in self._change_box))
            return np.minimum(np.maximum(wanted, self.input_lower), self.input_upper)
        finite = np.isfinite(self.input.f)
        F, f = self.input.F[finite], self.input.f[finite]
        nearest = None
        if last is not None:
            G, g = self.input_change.F, self.input_change.f
            both = np.vstack([F, G]), np.concatenate([f, g + G @ last])
            nearest = polytope.nearest_point(*both, wanted)
        if nearest is None:
            nearest = polytope.nearest_point(F, f, wanted)
        return np.array(self.resting_input if nearest is None else nearest)

    @cached_property
    def _input_is_box(self) -> bool:
        return polytope.is_box(self.input.F)

    @cached_property
    def _change_box(self) -> tuple[Array, Array]:
        box = polytope.bounding_box(self.input_change.F, self.input_change.f)
        assert box is not None, "rate limits allow a constant input"
        return box


def read_constraints(section: Section, model: Model) -> Constraints:
    per_row = isinstance(section.get("risk", None), list) or _lists_levels(section)
    level = EXPECTATION if per_row else _level(section.section("risk"))
    state_section, input_section = section.section("state"), section.section("input")
    state_risk = section if per_row and "risk" not in state_section else state_section
    state = _read_rows(state_section, model.state_names, state_risk, level)
    inputs = _read_rows(input_section, model.input_names, input_section, level)
    _box_around(state_section, state)
    lower, upper = _box_around(input_section, inputs)
    finite = np.isfinite(inputs.f)
    resting = np.clip(0.0, lower, upper)
    nearest = polytope.nearest_point(inputs.F[finite], inputs.f[finite], resting)
    if nearest is None:
        input_section.fail("", "no input satisfies all these constraints")
    horizon = None
    if section.get("tightening_horizon", "auto") != "auto":
        horizon = section.integer("tightening_horizon", low=1, high=MAX_HORIZON)
    change = _read_rate(section.section("input_rate"), model, level)
    ending = section.section("terminal")
    terminal = _read_rows(
        ending, [f"final {name}" for name in model.state_names], ending, EXPECTATION
    )
    _box_around(ending, terminal)
    outputs = _read_outputs(section, model, level)
    return Constraints(
        state, inputs, change, horizon, lower, upper, frozen(nearest), outputs, terminal
    )


def read_general_rows(
    section: Section, names: Sequence[str], matrix: str, bound: str
) -> tuple[Array, Array]:
    """Read rows given as a matrix and its right-hand side; there may be none."""
    if matrix not in section and bound not in section:
        return np.zeros((0, len(names))), np.zeros(0)
    F = section.matrix(matrix, names, MAX_ROWS)
    f = section.vector(bound, [f"row {r + 1} of {matrix}" for r in range(len(F))], infinite=True)
    if not F.any(axis=1).all():
        section.fail(matrix, "a row of zeros bounds nothing")
    if (f == -np.inf).any():
        section.fail(bound, "nothing lies below -inf")
    return F, f


def _read_rows(section: Section, names: Sequence[str], risk: Section, level: float) -> Rows:
    F, f = read_general_rows(section, names, "F", "f")
    box_F, box_f = polytope.box_rows(*section.box(names))
    return _with_risk(np.vstack([F, box_F]), np.concatenate([f, box_f]), names, risk, level)


def _with_risk(F: Array, f: Array, names: Sequence[str], risk: Section, level: float) -> Rows:
    texts = tuple(_describe(row, bound, names) for row, bound in zip(F, f, strict=True))
    levels = [level] * len(f)
    if isinstance(risk.get("risk", None), list):
        levels = [_level(item) for item in risk.sections("risk")]
    elif _lists_levels(risk):
        values = risk.section("risk")
        levels = [_level(values, listed) for listed in values.vector("level", texts)]
    elif "risk" in risk:
        levels = [_level(risk.section("risk"))] * len(f)
    if len(levels) != len(f):
        risk.fail("risk", f"must have one entry for each constraint: {'; '.join(texts)}")
    return Rows(frozen(F), frozen(f), texts, frozen(levels))


def _read_outputs(section: Section, model: Model, level: float) -> Rows:
    named, parts = section.for_outputs(model.output_slices), model.output_slices
    found = [Rows(np.zeros((0, len(model.output_names))), np.zeros(0), (), np.zeros(0))]
    for name in sorted(named, key=lambda name: model.output_uses_input[parts[name]].any()):
        own, names = named[name], model.output_names[parts[name]]
        if "lower" not in own and "upper" not in own:
            own.fail("", "needs a lower bound, an upper bound, or both")
        F, f = polytope.box_rows(*own.box(names, one_for_all=True))
        rows = _with_risk(F, f, names, own, level)
        found.append(replace(rows, F=F @ np.eye(len(model.output_names))[parts[name]] + 0.0))
    F, f, levels = (
        frozen(np.concatenate([getattr(each, key) for each in found]))
        for key in ("F", "f", "levels")
    )
    return Rows(F, f, tuple(text for each in found for text in each.names), levels)


def _read_rate(section: Section, model: Model, level: float) -> Rows:
    lower, upper = section.box(model.input_names)
    if (lower >= 0).any() or (upper <= 0).any():
        section.fail("", "each lower rate must be below 0, and each upper rate above 0")
    F, rate = polytope.box_rows(lower, upper)
    names = [f"rate of {name}" for name in model.input_names]
    texts = tuple(_describe(row, bound, names) for row, bound in zip(F, rate, strict=True))
    return Rows(frozen(F), frozen(rate * model.dt), texts, frozen([level] * len(F)))


def _lists_levels(owner: Section) -> bool:
    risk = owner.get("risk", None)
    return isinstance(risk, dict) and isinstance(risk.get("level"), list)


def _level(section: Section, listed: float | None = None) -> float:
    if section.choice("measure", ("expectation", "cvar"), "expectation") == "expectation":
        section.refuse(["level"], "a level needs `measure: cvar`")
        return EXPECTATION
    if listed is not None and not 0 < listed <= 1:
        section.fail("level", "each level must be greater than 0 and at most 1")
    return section.positive("level", high=1.0) if listed is None else listed


def _box_around(section: Section, rows: Rows) -> tuple[Array, Array]:
    finite = np.isfinite(rows.f)
    box = polytope.bounding_box(rows.F[finite], rows.f[finite])
    if box is None:
        section.fail("", "these constraints contradict each other: nothing satisfies them all")
    return frozen(box[0]), frozen(box[1])


def _describe(row: Array, bound: float, names: Sequence[str]) -> str:
    sign, relation = (-1, ">=") if (row <= 0).all() else (1, "<=")
    terms = [
        name if weight == 1 else f"{weight:g} {name}"
        for weight, name in zip(sign * row, names, strict=True)
        if weight
    ]
    return f"{' + '.join(terms).replace('+ -', '- ')} {relation} {sign * bound + 0.0:g}"
