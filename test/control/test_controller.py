"""`Controller.step`: an input for every state, whatever happens to the solve."""

import numpy as np
import pytest

from drnmpc_ros import Controller, InputError, Status, load_problem, simulate, solve

PAPER = load_problem("mass_spring")
BOUNDED = PAPER.changed(
    {"initial_state": [-1, 0], "constraints.input": {"lower": [-4], "upper": [3]}}
)
NO_TIME = 1e-9


def unhurried(problem=PAPER):
    return Controller(problem, time_budget=np.inf)


def test_warm_steps_equal_solves_from_cold():
    controller, x = unhurried(), PAPER.initial_state
    for w in np.random.default_rng(0).uniform(-0.1, 0.1, 70):
        step, cold = controller.step(x), solve(PAPER.changed({"initial_state": x}))
        assert step.status is Status.OPTIMAL
        assert step.u == pytest.approx(step.plan.K[0] @ x + step.plan.c[0])
        assert step.u == pytest.approx(cold.v[0], abs=2e-4)
        np.testing.assert_allclose(step.plan.backoff, cold.backoff, atol=1e-5)
        np.testing.assert_allclose(step.plan.K, cold.K, atol=1e-3)
        x = PAPER.model.step(x, step.u) + np.array([0, w])


@pytest.mark.parametrize("speed", [0.6, 5, 50])
def test_a_state_beyond_the_bound_is_brought_back(speed):
    controller = unhurried()
    controller.step([0, speed / 10])
    step = controller.step([0, speed])
    assert step.status is Status.OPTIMAL
    assert PAPER.model.step([0, speed], step.u)[1] <= 0.5


@pytest.mark.parametrize("qp", ["riccati", "osqp"])
def test_where_it_cannot_be_brought_back_at_once_the_input_is_all_out(qp):
    step = unhurried(BOUNDED.changed({"solver.qp": qp, "horizon": 30})).step([0, 2])
    assert step.status is Status.RELAXED
    assert step.u == pytest.approx([-4])
    assert step.slack == pytest.approx(BOUNDED.model.step([0, 2], [-4])[1] - 0.5 + 0.036, abs=1e-4)
    assert "mass/velocity <= 0.5" in step.message and "step 1" in step.message


def test_late_solves_follow_the_last_plan_and_then_give_the_safe_input():
    controller = unhurried()
    plan = controller.step([-2, 0]).plan
    for age in range(1, 6):
        x = plan.z[age] + 0.01
        step = controller.step(x, budget=NO_TIME)
        assert step.status is Status.FALLBACK and "solver.time_budget" in step.message
        assert step.u == pytest.approx(plan.K[age] @ x + plan.c[age])
    step = controller.step(plan.z[6], budget=NO_TIME)
    assert step.status is Status.SAFE and step.u == [0]
    assert controller.step(plan.z[7]).status is Status.OPTIMAL


@pytest.mark.parametrize(
    "bad", [[np.nan, 0], [0, np.inf], [1e300, 0], [0], [0, 0, 0], None, "x", [10, 0], [0, 1e6]]
)
def test_a_bad_state_gives_the_safe_input_and_poisons_nothing(bad):
    controller = unhurried()
    controller.step([-2, 0])
    step = controller.step(bad)
    assert step.status.is_failure and step.u == [0] and step.message
    after = controller.step([-1, 0.2])
    assert after.status is Status.OPTIMAL
    assert after.u == pytest.approx(unhurried().step([-1, 0.2]).u, abs=1e-4)


@pytest.mark.parametrize("inputs", [{}, {"F": [[1, 0.4], [-1, 0.3]], "f": [0.5, 0.4]}])
def test_no_input_ever_leaves_its_set_or_its_rate(inputs):
    problem = load_problem("unicycle")
    rate = np.array([1.0, 4.0])
    problem = problem.changed(
        {
            "constraints.input": problem.document["constraints"]["input"] | inputs,
            "constraints.input_rate": {"lower": -rate, "upper": rate},
        }
    )
    rows, random = problem.constraints.input, np.random.default_rng(0)
    controller, statuses = unhurried(problem), set()
    previous, fastest = controller.safe_input, np.zeros(2)
    for _ in range(300):
        x = random.normal(size=3) * random.choice([0.05, 1, 100])
        step = controller.step(x, budget=random.choice([np.inf, NO_TIME]))
        statuses.add(step.status)
        assert (rows.F @ step.u <= rows.f).all()
        if step.status is not Status.SAFE:  # The safe input is applied at once.
            fastest = np.maximum(fastest, np.abs(step.u - previous) / problem.dt)
        previous = step.u
    assert fastest == pytest.approx(rate, abs=1e-9)
    assert statuses >= {Status.OPTIMAL, Status.RELAXED, Status.FALLBACK, Status.SAFE}


def test_rate_limits_hold_from_step_to_step():
    problem = BOUNDED.changed({"constraints.input_rate": {"lower": [-10], "upper": [10]}})
    runs = simulate(problem, 3)
    rates = np.abs([np.diff(run.inputs[:, 0], prepend=0) for run in runs.runs]) / problem.dt
    assert runs.failed_steps == 0
    assert rates.max() == pytest.approx(10, abs=1e-9)
    assert max(abs(run.final_error[0]) for run in runs.runs) < 0.2


def test_real_time_mode_takes_one_iteration_and_costs_the_same():
    problem = PAPER.changed({"solver.real_time": True})
    controller = unhurried(problem)
    step = controller.step(controller.step([-2, 0]).plan.z[1] + 0.01)
    assert (step.status, step.iterations) == (Status.APPROXIMATE, 1)
    costs = [np.mean([run.cost for run in simulate(p, 5).runs]) for p in (problem, PAPER)]
    assert costs[0] == pytest.approx(costs[1], rel=0.01)


@pytest.mark.parametrize(
    "changes",
    [
        {"ambiguity.radius": 0.01},
        {"ambiguity.samples": [[0, 0.05], [0, 0.02]]},
        {"cost.R": [5]},
        {"constraints.state": {"lower": [-3, -1], "upper": [3, 0.3]}},
        {"constraints.risk": {"measure": "cvar", "level": 0.2}},
        {"reference.state": [-1, 0]},
    ],
)
def test_an_updated_controller_acts_as_a_new_one(changes):
    controller = unhurried()
    x = controller.step([-2, 0]).plan.z[1]
    controller.update(PAPER.changed(changes))
    step, fresh = controller.step(x), unhurried(PAPER.changed(changes)).step(x)
    assert step.u == pytest.approx(fresh.u, abs=1e-3)
    np.testing.assert_allclose(step.plan.backoff, fresh.plan.backoff, atol=1e-5)


@pytest.mark.parametrize("changes", [{"horizon": 20}, {"dt": 0.05}, {"model.parameters.m": 3}])
def test_an_update_that_needs_a_new_controller_is_refused(changes):
    with pytest.raises(InputError, match="new controller"):
        unhurried().update(PAPER.changed(changes))


def test_a_set_point_is_held_by_its_steady_input():
    controller = unhurried()
    controller.set_reference([1.2, 0])
    assert controller.step([1.2, 0]).u == pytest.approx([2 * 1.2**5], rel=1e-6)
    with pytest.raises(InputError, match="finite"):
        controller.set_reference([np.nan, 0])


def test_a_moving_reference_is_followed_without_lag():
    time = 0.1 * np.arange(300)
    states = np.column_stack([0.2 * np.sin(time), 0.2 * np.cos(time)])
    problem = PAPER.changed(
        {
            "initial_state": states[0],
            "reference.state": states,
            "simulation.disturbance.kind": "none",
        }
    )
    run = simulate(problem).runs[0]
    np.testing.assert_allclose(run.states, states[: len(run.states)], atol=2e-3)


def test_angles_wrap_in_the_cost_and_in_the_warm_start():
    problem = load_problem("pendulum").changed({"initial_state": [3, 0]})
    controller = unhurried(problem)
    inputs = [controller.step([3.1 + 2 * np.pi * turns, 0.1]).u[0] for turns in (0, -1, 5, 0)]
    assert inputs == pytest.approx([inputs[0]] * 4, abs=1e-5)
    assert abs(inputs[0]) < 0.2


def test_changing_a_steps_input_does_not_change_the_controller():
    controller = unhurried()
    step = controller.step([-2, 0])
    first = step.plan.v[0].copy()
    step.u[:] = np.nan
    assert controller.step(step.plan.z[1]).status is Status.OPTIMAL
    assert step.plan.v[0] == first


def test_new_reference_inputs_do_not_restart_a_running_trajectory():
    ramp = np.column_stack([np.linspace(0, 1, 50), np.zeros(50)])
    problem = load_problem("mass_spring").changed({"horizon": 5, "reference.state": ramp})
    given = problem.changed({"reference.input": [1.0]})
    updated, fresh = Controller(problem, np.inf), Controller(given, np.inf)
    updated.step([0, 0], time=0.0)
    updated.update(given)
    assert updated.step([0.5, 0], 3.0).u == pytest.approx(fresh.step([0.5, 0], 3.0).u, abs=2e-4)
