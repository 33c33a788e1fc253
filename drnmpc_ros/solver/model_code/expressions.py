"""CasADi functions as C that computes in all lanes at once (see lanes.c)."""

import contextlib
import io
import math
import re
from typing import Any

import casadi as ca

_LIBRARY = """sqrt exp expm1 log log1p erf floor ceil fabs sign sin cos tan asin acos atan
sinh cosh tanh asinh acosh atanh"""
_BINARY_LIBRARY = "pow atan2 hypot fmod remainder copysign fmin fmax"
_COMPARISONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}
_TEXTS = {
    **{name: f"v_{name}({{0}})" for name in _LIBRARY.split()},
    **{name: f"v_{name}({{0}}, {{1}})" for name in _BINARY_LIBRARY.split()},
    **{name: f"truth((mask)({{0}} {sign} {{1}}))" for name, sign in _COMPARISONS.items()},
    "assign": "{0}",
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    "neg": "-{0}",
    "sq": "{0} * {0}",
    "twice": "2.0 * {0}",
    "inv": "1.0 / {0}",
    "constpow": "v_pow({0}, {1})",
    "not": "truth((mask)({0} == ZERO))",
    "and": "truth((mask)({0} != ZERO) & (mask)({1} != ZERO))",
    "or": "truth((mask)({0} != ZERO) | (mask)({1} != ZERO))",
    "if_else_zero": "choose((mask)({0} != ZERO), {1}, ZERO)",
}
_OPERATIONS = {getattr(ca, f"OP_{name.upper()}", None): text for name, text in _TEXTS.items()}
_KNOWN = {*_OPERATIONS, ca.OP_CONST, ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CALL}
# A compiler's time grows faster than the length of a function, so long ones are cut into parts.
_PART_LENGTH = 400
_SIGNATURE = "OUTLINE void {}(const vec* restrict in, vec* restrict out, Scratch* restrict s)"
_LANE_BY_LANE = """
OUTLINE void {name}_lanes(const vec* in, vec* out, Scratch* s) {{
  FOR(l, LANES) {{
    FOR(j, {inputs}) s->scalar_in[j] = in[j][l];
    s->arg[0] = s->scalar_in, s->res[0] = s->scalar_out;
    {name}_incref();
    int memory = {name}_checkout();
    int failed = memory < 0 || {name}(s->arg, s->res, s->iw, s->scalar_work, memory);
    if (memory >= 0) {name}_release(memory);
    {name}_decref();
    FOR(j, {outputs}) out[j][l] = failed ? NAN : s->scalar_out[j];
  }}
}}"""


class NotCompilable(Exception):
    """The model has no correct C code. The message says why."""


class Translation:
    """Collects functions from one vector to another, and gives their C source.

    Tables, root finders and MX functions are left to CasADi's generator, and run lane by lane.
    """

    def __init__(self) -> None:
        self._lines: list[str] = []
        self._scalar: dict[int, tuple[ca.Function, ca.Function]] = {}
        self._slots = 1

    def add(self, name: str, function: ca.Function) -> None:
        """Define `name(in, out, scratch)`."""
        codes = []
        if function.is_a("SXFunction"):
            codes = [function.instruction_id(k) for k in range(function.n_instructions())]
        if codes and _KNOWN.issuperset(codes):
            parts = self._parts(function, codes)
        else:
            parts = [[f"{self._lane_by_lane(function)}(in, out, s);"]]
        for k, part in enumerate(parts):
            self._lines += [_SIGNATURE.format(f"{name}_{k}") + " {", *part, "}"]
        calls = [f"{name}_{k}(in, out, s);" for k in range(len(parts))]
        self._lines += [_SIGNATURE.format(name) + " {", *calls, "}"]

    def source(self, more_scratch: str) -> str:
        """The type `Scratch`, with these further members, and all the functions."""
        scalar = [flat for _, flat in self._scalar.values()]

        def most(size: str) -> int:
            return max((getattr(each, size)() for each in scalar), default=0) + 1

        scratch = f"""
typedef struct {{
  vec slots[{self._slots}], call_in[{most("nnz_in")}], call_out[{most("nnz_out")}];
  {more_scratch}
  double scalar_in[{most("nnz_in")}], scalar_out[{most("nnz_out")}], scalar_work[{most("sz_w")}];
  const double* arg[{most("sz_arg")}];
  double* res[{most("sz_res")}];
  long long iw[{most("sz_iw")}];
}} Scratch;"""
        wrappers = [
            _LANE_BY_LANE.format(name=each.name(), inputs=each.nnz_in(), outputs=each.nnz_out())
            for each in scalar
        ]
        return "\n".join([_scalar_source(scalar), scratch, *wrappers, *self._lines])

    def _parts(self, function: ca.Function, codes: list[int]) -> list[list[str]]:
        """Each result is a local variable, and is also stored if a later part reads it."""
        parts: list[list[str]] = [[]]
        # For each of CasADi's slots: its value as C and, for a variable, where that is defined.
        values: dict[int, tuple[str, int | None, int]] = {}
        nodes: Any = function.instructions_sx() if ca.OP_CALL in codes else None
        self._slots = max(self._slots, function.sz_w())

        def read(slot: int) -> str:
            text, part, line = values[slot]
            if part is None or part == len(parts) - 1:
                return text
            parts[part][line] += f" s->slots[{slot}] = {text};"
            values[slot] = f"s->slots[{slot}]", None, 0
            return values[slot][0]

        def define(slot: int, expression: str) -> None:
            variable = f"t{len(parts[-1])}"
            values[slot] = variable, len(parts) - 1, len(parts[-1])
            parts[-1].append(f"vec {variable} = {expression};")

        for k, code in enumerate(codes):
            if len(parts[-1]) >= _PART_LENGTH:
                parts.append([])
            given, results = function.instruction_input(k), function.instruction_output(k)
            if code == ca.OP_CONST:
                values[results[0]] = _constant(function.instruction_constant(k)), None, 0
            elif code == ca.OP_INPUT:
                values[results[0]] = f"in[{given[1]}]", None, 0
            elif code == ca.OP_OUTPUT:
                parts[-1].append(f"out[{results[1]}] = {read(given[0])};")
            elif code == ca.OP_CALL:
                parts[-1] += [f"s->call_in[{j}] = {read(slot)};" for j, slot in enumerate(given)]
                callee = self._lane_by_lane(nodes[k].which_function())
                parts[-1].append(f"{callee}(s->call_in, s->call_out, s);")
                for j, slot in enumerate(results):
                    if slot >= 0:
                        define(slot, f"s->call_out[{j}]")
            else:
                define(results[0], _OPERATIONS[code].format(*map(read, given)))
        return parts

    def _lane_by_lane(self, function: ca.Function) -> str:
        if hash(function) not in self._scalar:
            flat = ca.MX.sym("flat", function.nnz_in())
            arguments, start = [], 0
            for k in range(function.n_in()):
                end = start + function.nnz_in(k)
                pattern = function.sparsity_in(k)
                arguments.append(ca.MX(pattern, flat[start:end]) if end > start else ca.MX(pattern))
                start = end
            results = [ca.vec(each.nz[:]) for each in function.call(arguments) if each.nnz()]
            name = f"scalar{len(self._scalar)}"
            wrapped = ca.Function(name, [flat], [ca.vertcat(ca.MX(0, 1), *results)])
            self._scalar[hash(function)] = function, wrapped
        return self._scalar[hash(function)][1].name() + "_lanes"


def _scalar_source(functions: list[ca.Function]) -> str:
    if not functions:
        return ""
    generator = ca.CodeGenerator("scalar", {"avoid_stack": True})
    try:
        with contextlib.redirect_stderr(io.StringIO()):  # It warns of what is raised below.
            for function in functions:
                generator.add(function)
        source = generator.dump()
    except RuntimeError as error:
        raise NotCompilable(str(error).splitlines()[-1].split(": ", 1)[-1]) from None
    if unsupported := re.search(r"#error (.*)", source):
        hint = " (the root finder fast_newton has it)" * ("Newton" in unsupported[1])
        raise NotCompilable(f"CasADi says: {unsupported[1].strip()}{hint}")
    return source


def _constant(number: float) -> str:
    if math.isfinite(number):
        return f"ALL({number!r})"
    return f"ALL((double){'NAN' if math.isnan(number) else '-' * (number < 0) + 'INFINITY'})"
