"""The radius that picks itself, and the closed loop that it promises."""

import numpy as np
import pytest

from drnmpc_ros import Controller, load_problem, simulate
from drnmpc_ros.ambiguity.first_step import first_step_backoffs
from drnmpc_ros.ambiguity.radius import block_length, confidence_margin, estimate_radius
from drnmpc_ros.simulation.disturbances import DisturbanceSource

GUSTS = load_problem("mass_spring_gusts")
RISK = {"measure": "cvar", "level": 0.05}


def with_velocities(values):
    return GUSTS.changed({"ambiguity.samples": np.column_stack([0 * values, values])})


def draws(problem, count, seed=0, time=0.0):
    source = DisturbanceSource(problem, seed)
    return np.array([source.draw(time) for _ in range(count)])


def autoregression(random, count, memory):
    values = random.normal(size=count + 100)
    for k in range(1, len(values)):
        values[k] += memory * values[k - 1]
    return values[100:]


def test_forty_gusts_give_a_backoff_that_holds_for_nine_sets_in_ten():
    problems = [with_velocities(values) for values in draws(GUSTS, 300 * 40)[:, 1].reshape(-1, 40)]
    backoffs = np.array([first_step_backoffs(p, estimate_radius(p).radius)[0] for p in problems])
    # Gusts exceed 0.09 with probability 0.05 exactly.
    assert np.mean(backoffs >= 0.09) >= 0.9
    assert np.median(backoffs) < 0.2


def test_the_radius_falls_with_more_samples_and_rises_with_confidence():
    values = draws(GUSTS, 4000)[:, 1]
    few, many = with_velocities(values[:200]), with_velocities(values)
    surer = few.changed({"ambiguity.confidence": 0.99})
    radii = [estimate_radius(problem).radius for problem in (many, few, surer)]
    assert 0 < 2 * radii[0] < radii[1] < radii[2]


@pytest.mark.parametrize("norm", [1, 2, "inf"])
@pytest.mark.parametrize("width", [0, 1e-3])
def test_the_margin_is_reached_where_the_support_hinders_the_steepest_move(width, norm):
    row, support = np.array([20.0, 1.0]), {"lower": [-width, -0.3], "upper": [width, 0.3]}
    problem = with_velocities(draws(GUSTS, 40)[:, 1]).changed(
        {"constraints.state.F": [row], "ambiguity.support": support, "ambiguity.norm": norm}
    )
    margin = confidence_margin(problem.ambiguity.samples @ row, 0.05, 0.9)
    with_radius, without = (
        first_step_backoffs(problem, r) for r in (estimate_radius(problem).radius, 0)
    )
    assert 0.999 * margin <= with_radius - without <= 1.06 * margin


def test_blocks_keep_the_confidence_for_correlated_samples():
    random = np.random.default_rng(0)
    series = [autoregression(random, 400, 0.8) for _ in range(150)]
    assert min(map(block_length, series)) > 5
    assert np.mean([each.mean() + confidence_margin(each, 1.0, 0.9) >= 0 for each in series]) >= 0.9


@pytest.mark.parametrize("kind", ["drift", "chatter", "bursts", "independent"])
def test_dependence_is_warned_of(kind):
    random = np.random.default_rng(1)
    memory = {"drift": 0.8, "chatter": -0.7}.get(kind, 0.0)
    values = 0.01 * autoregression(random, 1000, memory)
    if kind == "bursts":
        values *= np.repeat(np.tile([0.1, 3], 10), 50)
    warnings = estimate_radius(with_velocities(values)).warnings
    assert ["correlated in time" in text for text in warnings] == [True] * (kind != "independent")


@pytest.mark.parametrize(("count", "is_worst_case"), [(12, True), (30, False)])
def test_too_few_samples_are_warned_of(count, is_worst_case):
    problem = with_velocities(draws(GUSTS, count)[:, 1])
    estimate = estimate_radius(problem)
    assert f"{count} samples are too few for level 0.05" in estimate.warnings[0]
    backoff = first_step_backoffs(problem, estimate.radius)[0]
    assert (backoff == pytest.approx(0.3)) == is_worst_case


def test_a_chance_constraint_on_an_undisturbed_state_is_not_crossed_by_rounding():
    runs = simulate(load_problem("quadrotor").changed({"constraints.risk": RISK}), 5)
    assert runs.binding_steps.sum() > 10
    assert not any(run.crossed.any() for run in runs.runs)


def test_the_shipped_chance_constraint_keeps_its_level_and_the_mean_does_not():
    assert simulate(GUSTS, 30).crossing_rates[0] < 0.05
    assert simulate(load_problem("mass_spring"), 30).crossing_rates[0] == pytest.approx(
        1 / 3, abs=0.06
    )


def test_one_window_after_disturbances_triple_the_level_is_kept_again():
    window, change = 150, 1000
    # A reference that runs away keeps the bound on the speed active for ever.
    problem = GUSTS.changed(
        {
            "model.parameters": {"k2": 0},
            "horizon": 20,
            "initial_state": [0, 0],
            "reference": {"state": [5, 0], "input": [0]},
            "constraints.state.f": [2.0],
            "ambiguity.support": {"lower": [0, -0.5], "upper": [0, 0.5]},
            "simulation.change_time": change * GUSTS.dt,
            "simulation.changed_disturbance": {"scale": 3, "offset": [0, -0.03]},
        }
    )
    rates, margins = {}, {}
    for learns in (True, False):
        controller, source = Controller(problem, np.inf), DisturbanceSource(problem, 0)
        x, seen, crossed = np.zeros(2), [], []
        for k in range(3 * change):
            step = controller.step(x)
            assert k < 20 or step.plan.binding[0, 0]
            seen.append(source.draw(k * problem.dt))
            x = (problem.model.step(x, step.u) + seen[-1]) * [0, 1]
            crossed.append(x[1] > 2)
            if learns and k >= window and k % 25 == 0:
                controller.update(problem.changed({"ambiguity.samples": np.array(seen[-window:])}))
        rates[learns] = np.mean(crossed[change + window :])
        margins[learns] = step.margins[0]
    # Without new samples, only the adaptive margin answers the change, and it settles just below.
    assert rates[True] < 0.03 < rates[False] < 0.05 and margins[True] < 0.1 * margins[False]


def test_offset_free_tracking_removes_the_error_of_a_constant_force():
    force = {"kind": "none", "offset": [0.0005, 0.05]}
    changes = {"ambiguity.samples": [force["offset"]] * 3, "simulation.disturbance": force}
    problem = load_problem("mass_spring").changed(changes)
    free = problem.changed({"ambiguity.offset_free": True})
    assert abs(simulate(problem).runs[0].final_error[0]) > 0.05
    assert abs(simulate(free).runs[0].final_error[0]) < 2e-3
    # The mean is in the model now, so the back-off is the radius alone.
    assert Controller(free, np.inf).step([-2, 0]).plan.backoff[0, 0] == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("law", "mean", "deviation"),
    [
        ({"kind": "uniform"}, 0, 0.3 / 3**0.5),
        ({"kind": "gaussian", "std": [0, 0.1], "cut": [0, 0.1]}, 0, 0.05396),
        ({"kind": "skewed"}, -0.3 + 0.6 * 2 / 7, 0.6 * (10 / 392) ** 0.5),
        (GUSTS.document["simulation"]["disturbance"], 0, 0.03665),
        ({"kind": "replay", "samples": [[0, 0.1], [0, 0.3]]}, 0.2, 0.1),
    ],
)
def test_disturbances_have_the_moments_of_their_law(law, mean, deviation):
    problem = GUSTS.changed({"simulation.disturbance": law})
    values = draws(problem, 6000)
    assert problem.ambiguity.support.contains(values).all()
    assert values[:, 1].mean() == pytest.approx(mean, abs=0.05 * deviation)
    assert values[:, 1].std() == pytest.approx(deviation, rel=0.05)
    assert np.array_equal(values[:50], draws(problem, 50))
