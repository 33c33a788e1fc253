"""The model along the horizon, compiled and interpreted, against differences of its own steps."""

import logging
import pickle

import numpy as np
import pytest
from model_kit import own_problem

from drnmpc_ros.solver.linearisation import planning_model
from drnmpc_ros.solver.model_code import building, expressions, generation, stage

STEPS = 11  # No multiple of any number of lanes.
SWING = """
def dynamics(x, u, p):
    return [x[1] * ca.cos(u[1]), p["gain"][0, 1] * u[0] * x[0] - ca.sin(x[0]) - p["drag"] * x[1]**3]

def outputs(x, u, p):
    return {"gap": ca.norm_2(x - p["centre"]), "power": [x[1] * u[0], x[0] ** 2]}
"""
SWING_KEYS = {
    "inputs": ["u", "w"],
    "parameters": {"gain": [[0, 2], [3, 4]], "drag": 0.5, "centre": [2, 1], "unused": 1},
    "varying": ["centre", "gain", "drag"],
}
CASADI_KINDS = {
    "linear table": "ca.interpolant('t', 'linear', [[-9, 0.1, 9]], [-3, 0, 7])(x[0]) * x[1]",
    "B-spline table": "ca.interpolant('t', 'bspline', [GRID, GRID], np.sin(np.arange(49.0)))(x)",
    "linear solve": "ca.solve(ca.diag(3 + x) + 1, ca.vertcat(u[0], x[0]), 'qr')[0]",
    "root finder": "ca.rootfinder('r', 'fast_newton', CUBIC)(0, x[0] * u[0])",
    "saved function": "ca.Function.deserialize(CUBIC.serialize())(x[0], x[1])",
}
WITHOUT_C = {
    "erfinv": "ca.erfinv(0.3 * ca.sin(x[0]))",
    "Newton": "ca.rootfinder('r', 'newton', CUBIC)(0, x[0] * u[0])",
    "Collocation": "ca.integrator('i', 'collocation', {'x': z, 'ode': -z**3}, 0, 1)(x0=x[0])['xf']",
}
USING = """
GRID = np.linspace(-3, 3, 7)
z, q = ca.SX.sym("z"), ca.SX.sym("q")
CUBIC = ca.Function("cubic", [z, q], [z**3 + z - q])
def dynamics(x, u, p):
    return [x[1], u[0] - {}]
"""


@pytest.fixture(params=["compiled", "interpreted"])
def route(request, monkeypatch, caplog):
    if request.param == "interpreted":
        monkeypatch.setattr(building, "load_library", lambda *_: None)
    yield request.param
    assert not [each for each in caplog.get_records("call") if each.levelno >= logging.WARNING]


@pytest.fixture
def looped(monkeypatch):
    monkeypatch.setattr(stage, "MOST_UNROLLED_OPERATIONS", 0)


def strided(*shape):
    """Filled with a number that no result has, and with gaps between the steps."""
    return np.full((STEPS, 2, *shape), 77.0)[:, 0]


def first_order(planning, z, v, **keywords):
    size, nu = z.shape[1], v.shape[1]
    f, A, B = strided(size), strided(size, size), strided(size, nu)
    planning.first_derivatives.over_horizon(z, v, f, A, B, **keywords)()
    return f, np.concatenate([A, B], axis=2)


def lower_blocks(curvature, z, v, weights, **keywords):
    size, nu = z.shape[1], v.shape[1]
    Hxx, Hux, Huu = strided(size, size), strided(nu, size), strided(nu, nu)
    curvature.over_horizon(z, v, weights, Hxx, Hux, Huu, **keywords)()
    return np.block([[Hxx, Hux.swapaxes(1, 2)], [Hux, Huu]])


def differences(function, z, v, step=1e-5):
    w, size = np.hstack([z, v]), z.shape[1]
    moves = step * np.eye(w.shape[1])
    ends = [[function(*np.hsplit(w + s * move, [size])) for move in moves] for s in (1, -1)]
    return np.moveaxis(np.subtract(*ends), 0, -1) / (2 * step)


def assert_derivatives_hold(model, size=None):
    size, random = size or model.nx, np.random.default_rng(1)
    z, v, costate = (random.uniform(-1, 1, (STEPS, n)) for n in (size, model.nu, size))
    p = model.varying_values + random.uniform(0, 0.1, (STEPS, len(model.varying_values)))
    planning = planning_model(model, size)

    def following(z, v):
        return np.hstack([model.step(z[:, : model.nx], v, p), v])[:, :size]

    def gradient(z, v):
        return np.einsum("ir,irj->ij", costate, first_order(planning, z, v, parameters=p)[1])

    f, J = first_order(planning, z, v, parameters=p)
    np.testing.assert_allclose(f, following(z, v), rtol=1e-11, atol=1e-12)
    np.testing.assert_allclose(planning.f_p(z[0], v[0], p[0]).full().ravel(), f[0], atol=1e-11)
    np.testing.assert_allclose(J, differences(following, z, v), rtol=1e-6, atol=1e-7)
    H = lower_blocks(planning.second_derivatives, z, v, costate, parameters=p)
    np.testing.assert_allclose(H, differences(gradient, z, v), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("size", [2, 4])
@pytest.mark.parametrize(
    "keys",
    [{}, {"discrete": True}, {"substeps": 30}, {"integrator": "implicit", "substeps": 2}],
    ids=str,
)
def test_each_method_has_exact_derivatives(tmp_path, route, keys, size):
    assert_derivatives_hold(own_problem(tmp_path, SWING, SWING_KEYS | keys).model, size)


def test_a_large_function_is_differentiated_column_by_column(tmp_path, monkeypatch, looped):
    monkeypatch.setattr(generation, "MOST_UNROLLED_SWEEPS", 0)
    monkeypatch.setattr(expressions, "_PART_LENGTH", 5)
    model = own_problem(tmp_path, SWING.replace("**3", "**5"), SWING_KEYS).model
    assert "jacobian_product_3(" in generation.generate(model.equations.right_side, "rk4")
    assert_derivatives_hold(model)


def test_every_operation_compiles_to_what_casadi_computes(tmp_path, route):
    code = """
    def dynamics(x, u, p):
        a, b = 0.9 * x[0], x[1]
        unary = "exp expm1 log1p erf floor ceil fabs sign sin cos tan asin acos atan sinh cosh "
        terms = [getattr(ca, name)(a) for name in (unary + "tanh asinh atanh").split()]
        binary = "atan2 hypot fmod remainder copysign fmin fmax lt le eq ne logic_and logic_or"
        terms += [getattr(ca, name)(a, b + 0.5) for name in binary.split()]
        terms += [ca.sqrt(2 + a), ca.log(2 + a), ca.acosh(3 + a), (2 + a) ** b, (2 + a) ** 0.3]
        terms += [1 / (2 + a), ca.if_else(a > b, a * a, -b), ca.fmin(a, np.inf)]
        return [sum(k * term for k, term in enumerate(terms, 1)) / 50, u[0]]
    """
    keys = {"model": {"discrete": True}, "initial_state": [0.1, 0.2]}
    assert_derivatives_hold(own_problem(tmp_path, code, reference={"input": [0]}, **keys).model)


def test_sines_and_cosines_are_exact_to_rounding_at_any_size(tmp_path):
    model = own_problem(tmp_path, "[ca.sin(x[0]), ca.cos(x[0]) + u[0]]", {"discrete": True}).model
    angles = np.concatenate([np.geomspace(1e-9, 1e12, 3000), np.arange(1000) * np.pi / 4])
    z = np.tile(np.concatenate([angles, -angles])[:, None], 2)
    v, f, A, B = (np.zeros((len(z), *shape)) for shape in ((1,), (2,), (2, 2), (2, 1)))
    planning_model(model, 2).first_derivatives.over_horizon(z, v, f, A, B)()
    np.testing.assert_allclose(f.T, [np.sin(z[:, 0]), np.cos(z[:, 0])], rtol=1e-15, atol=1e-25)


@pytest.mark.parametrize("kind", CASADI_KINDS)
def test_what_casadi_can_express_compiles(tmp_path, caplog, kind):
    keys = {"integrator": "implicit"} if kind == "linear solve" else {}
    model = own_problem(tmp_path, USING.format(CASADI_KINDS[kind]), keys).model
    assert_derivatives_hold(model)
    assert "interpreted" not in caplog.text
    assert pickle.loads(pickle.dumps(model)).step([0.3, 1], [2]) == pytest.approx(
        model.step([0.3, 1], [2])
    )


@pytest.mark.parametrize("kind", WITHOUT_C)
def test_what_has_no_c_is_interpreted_and_says_why(tmp_path, caplog, capfd, kind):
    assert_derivatives_hold(own_problem(tmp_path, USING.format(WITHOUT_C[kind])).model)
    assert "it is interpreted" in caplog.text and kind in caplog.text
    assert "nstall" not in caplog.text and "WARNING(" not in capfd.readouterr().err


def test_wrong_compiled_code_is_not_used(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("DRNMPC_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setitem(expressions._OPERATIONS, expressions.ca.OP_COS, "1.0001 * v_cos({0})")
    assert_derivatives_hold(own_problem(tmp_path, "[x[1], u[0] - ca.sin(x[0])]").model)
    assert "Jacobian differs from CasADi's" in caplog.text


def test_a_second_start_generates_nothing(tmp_path, monkeypatch):
    keys = SWING_KEYS | {"substeps": 30}
    planning_model(own_problem(tmp_path, SWING, keys).model, 2)
    monkeypatch.delattr(building, "generate")
    again = own_problem(tmp_path, SWING, keys | {"substeps": 40}, dt=0.05)
    assert_derivatives_hold(again.changed({"model.parameters.drag": 0.7}).model)


@pytest.mark.parametrize("keys", [{}, {"substeps": 50}, {"integrator": "implicit"}], ids=str)
def test_derivatives_are_usable_where_casadi_gives_nan(tmp_path, route, keys):
    # A norm at zero, and a root that is clipped over a whole region.
    code = "[x[1] - ca.sqrt(ca.fmax(x[0] - 5, 0)) - x[0], u[0] - ca.norm_2(x) * x[1]]"
    model = own_problem(tmp_path, code, keys, reference={"input": [0]}).model
    linear = own_problem(tmp_path, "[x[1] - x[0], u[0]]", keys).model.linearise([0, 0], [0])
    z, v, planning = np.zeros((STEPS, 2)), np.zeros((STEPS, 1)), planning_model(model, 2)
    v[-1] = 1.0
    f, J = first_order(planning, z, v)
    assert not f[0].any() and f[-1, 1] == pytest.approx(0.1, rel=0.01) and np.isfinite(J).all()
    np.testing.assert_allclose(J[0], np.hstack(linear[1:]), atol=1e-6)
    np.testing.assert_allclose(np.hstack(model.linearise(z[0], v[0])[1:]), J[0], atol=1e-6)
    assert np.abs(lower_blocks(planning.second_derivatives, z, v, z + 1)).max() < 10


@pytest.mark.parametrize("size", [2, 4])
def test_outputs_follow_the_parameters_of_each_step(tmp_path, route, size):
    model, random = own_problem(tmp_path, SWING, SWING_KEYS).model, np.random.default_rng(2)
    z, v, weights = (random.normal(size=(STEPS, n)) for n in (size, 2, 3))
    planning, p, Y = planning_model(model, size), np.zeros((STEPS, 7)), strided(3, 3 + size)
    call = planning.outputs.over_horizon(z, v, Y, parameters=p)
    p[:] = random.normal(size=p.shape)
    call()

    def closed_form(z, v):
        gap = np.linalg.norm(z[:, :2] - p[:, :2], axis=1)
        return np.stack([gap, z[:, 1] * v[:, 0], z[:, 0] ** 2], axis=1)

    def gradient(z, v):
        return differences(lambda z, v: (weights * closed_form(z, v)).sum(axis=1), z, v, 1e-4)

    np.testing.assert_allclose(Y[:, :, 0], closed_form(z, v))
    np.testing.assert_allclose(Y[:, :, 1:], differences(closed_form, z, v), atol=1e-7)
    added = lower_blocks(planning.output_curvature, z, v, weights, parameters=p) - 77
    np.testing.assert_allclose(added, differences(gradient, z, v, 1e-4), atol=1e-5)
    z[:, :2] = p[:, :2]
    call()
    np.testing.assert_allclose(np.linalg.norm(Y[:, 0, 1:], axis=1), 1, rtol=1e-6)
    assert np.linalg.norm(model.linearise_outputs([2, 1], [0, 0])[1][0]) == pytest.approx(1)


def test_a_wrong_layout_never_reaches_compiled_code(tmp_path):
    planning = planning_model(own_problem(tmp_path, "[x[1] - x[0], u[0]]").model, 2)
    assert planning.outputs is planning.output_curvature is None
    fields = [strided(2), strided(1), strided(2), strided(2, 2), strided(2, 1)]
    for index, wrong in ((2, strided(3)), (3, fields[3].swapaxes(1, 2)), (4, fields[4][1:])):
        with pytest.raises(ValueError, match="expected float64"):
            planning.first_derivatives.over_horizon(*fields[:index], wrong, *fields[index + 1 :])
