"""Solves that once ended wrongly or not at all, and what a failed step says."""

import math
import pickle

import numpy as np
import pytest
from model_kit import own_problem
from reference.optimality import Program

from drnmpc_ros import Controller, InputError, Outcome, ProblemError, Status, load_problem, solve
from drnmpc_ros.solver import deadline, diagnosis

PAPER = load_problem("mass_spring")


def test_an_input_that_starts_on_its_bound_leaves_it_when_its_multiplier_is_negative(tmp_path):
    # The second input is the length of the step, so at its bound the first has almost no effect.
    problem = own_problem(
        tmp_path,
        "def dynamics(x, u, p): return [u[1] * x[1], u[1] * u[0], u[1] * (x[0] - x[2])]",
        {"states": ["p", "v", "lag"], "inputs": ["push", "length"], "substeps": 4},
        dt=1,
        horizon=6,
        initial_state=[1.5, 0, 1.5],
        reference={"state": [0, 0, 0], "input": [0, 0]},
        cost={"Q": [0, 0, 0], "R": [1e-4, 1], "Qf": [800, 800, 800]},
        constraints={"input": {"lower": [-8, 1e-3], "upper": [8, 2]}},
    )
    solution = solve(problem)
    assert solution.converged and solution.cost < 3  # It is 3600 where nothing moves.
    residuals = Program(problem, np.ones(3), np.ones(2), solution).kkt_residuals(solution)
    assert max(residuals) < 1e-5


SLOW_CAR = """
def dynamics(x, u, p):
    mass, inertia, to_front, to_rear = 5.692, 0.204, 0.178, 0.147
    heading, along, across, turn, steer = x[2], x[3], x[4], x[5], u[0]

    def grip(peak, shape, stiffness, slip):
        return peak * ca.sin(shape * ca.atan(stiffness * slip))

    def turned(angle, a, b):
        return a * ca.cos(angle) - b * ca.sin(angle), a * ca.sin(angle) + b * ca.cos(angle)

    front = grip(134.585, 0.085, 9.242, steer - ca.atan2(across + to_front * turn, along))
    rear = grip(159.919, 0.133, 17.716, -ca.atan2(across - to_rear * turn, along))
    push = u[1] * (20 - 6.92e-7 * along) - 3.99 - 0.67 * along**2
    drag, side = turned(steer, 0, front)
    return [
        *turned(heading, along, across),
        turn,
        (push + drag) / mass + across * turn,
        (rear + side) / mass - along * turn,
        (to_front * (side - push * ca.sin(steer)) - to_rear * rear) / inertia,
    ]
"""


def test_a_correction_does_not_leap_past_the_bounds_to_a_poor_optimum(tmp_path):
    # A bicycle with Pacejka tyres, which has a second optimum where it steers the wrong way.
    lane = [0, 1, 0, 0, 0, 0]
    problem = own_problem(
        tmp_path,
        SLOW_CAR,
        {"states": list("xyhuvr"), "inputs": ["steer", "throttle"], "substeps": 40},
        horizon=10,
        initial_state=[0, 0, 0, 0.1, 0, 0],
        reference={"state": [0, 1, 0, 1, 0, 0], "input": [0, 0.25]},
        cost={"Q": lane, "R": [1e-3, 1e-3], "Qf": lane},
        constraints={
            "state": {
                "lower": [-5e4, -2, -0.78, 0.1, -1, -0.2],
                "upper": [5e4, 2, 0.78, 5, 1, 0.2],
            },
            "input": {"lower": [-2, 0], "upper": [2, 1]},
        },
    )
    solution = solve(problem)
    assert solution.converged
    assert solution.cost == pytest.approx(9.819181, abs=1e-6)  # IPOPT's, from the same start.


def test_plan_and_backoffs_that_chase_each_other_settle():
    from reference.hard_problems import hard_problem

    problem, *units = hard_problem(166, 12)
    solution = solve(problem)
    assert solution.converged
    assert max(Program(problem, *units, solution).kkt_residuals(solution)) < 1e-5
    # No back-off is smaller than the plan needs: this is the bound at steps 1 and 2.
    first = problem.constraints.state.F @ problem.ambiguity.samples.mean(axis=0)
    assert (solution.backoff[0] >= first).all()


@pytest.mark.parametrize("bound", [-0.05, -0.1, -0.2])
def test_a_bound_that_drives_the_plant_away_gives_a_relaxed_plan(bound):
    controller = Controller(PAPER, math.inf)
    controller.update(PAPER.changed({"constraints.state.f": [bound]}))
    step = controller.step([0, 0])
    assert (step.status, step.cause) == (Status.RELAXED, None)
    assert PAPER.model.step([0, 0], step.u)[1] <= bound


def test_a_failed_step_has_a_code():
    controller = Controller(PAPER.changed({"solver.max_iterations": 1}), math.inf)
    assert controller.step([-2, 0]).cause is None
    assert controller.discard_step([-2, 0]).cause == "late"
    assert controller.step([-2, 0], budget=1e-9).cause == "out_of_time"
    assert controller.step([math.nan, 0]).cause == "invalid_state"
    assert controller.step([1e11, 0]).cause is Outcome.NOT_FINITE
    controller = Controller(PAPER.changed({"solver.max_iterations": 1}), math.inf)
    controller.step([-2, 0])
    controller.set_reference([1.5, 0])
    step = controller.step([-2, 0])
    assert step.cause == "out_of_iterations" and "time" not in step.message


def test_a_message_names_only_remedies_that_apply():
    narrow = {"constraints.state": {"lower": [-9, 0.01], "upper": [9, 0.011]}, "horizon": 9}
    narrow |= {"constraints.input": {"lower": [-1], "upper": [1]}}
    for radius, is_named in ((0.03, True), (0, False)):
        message = solve(PAPER.changed(narrow | {"ambiguity.radius": radius})).message
        assert message and ("ambiguity.radius" in message) == is_named
    real_time = PAPER.changed({"solver.real_time": True})
    assert "real_time" in diagnosis.describe(Outcome.OUT_OF_TIME, PAPER)
    assert "real_time" not in diagnosis.describe(Outcome.OUT_OF_TIME, real_time)


def test_work_stops_within_the_budget_and_goes_on_in_the_next_steps(monkeypatch):
    """On a clock that only the solver's own pieces of work move, by one unit each."""
    problem, now = load_problem("quadrotor"), [0.0]
    controller = Controller(problem, math.inf)
    monkeypatch.setattr(deadline, "perf_counter", lambda: now[0])
    workspace = controller._planner.workspace

    def timed(work):
        return lambda: (now.__setitem__(0, now[0] + 1), work())[1]

    workspace.linearise = timed(workspace.linearise)
    workspace.kernels.factorise = timed(workspace.kernels.factorise)
    x, statuses = np.r_[-3, 2, -2, 0.3, -0.3, 0, np.ones(6)], []
    for _ in range(40):
        now[0] = 0.0
        statuses.append(controller.step(x, budget=12).status)
        assert now[0] <= 12
    assert statuses[0] is Status.SAFE and {Status.OPTIMAL, Status.APPROXIMATE} & set(statuses)


def test_a_reset_controller_is_a_fresh_one(caplog):
    problem = PAPER.changed({"solver.max_iterations": 3, "horizon": 30, "feedback.mode": "fixed"})
    used, fresh = Controller(problem, math.inf), Controller(problem, math.inf)
    assert used.step([1e11, 0]).status.is_failure
    used.reset()
    for x in ([2, 0], [1.9, -0.5], [-2, 0]):
        a, b = used.step(x), fresh.step(x)
        assert (a.status, a.iterations, a.u.tolist()) == (b.status, b.iterations, b.u.tolist())


def test_what_another_controller_prepared_is_refused():
    controller, other = Controller(PAPER, math.inf), Controller(load_problem("cart_pole"), math.inf)
    for foreign in (other.prepare(other.problem), Controller(PAPER).prepare(PAPER), None):
        with pytest.raises(InputError, match="same controller"):
            controller.adopt(foreign)
    assert controller.step([-2, 0]).status is Status.OPTIMAL


def test_a_check_refuses_a_problem_without_a_usable_plan():
    controller = Controller(PAPER, math.inf)
    before = controller.step([-2, 0])
    narrow = PAPER.changed({"constraints.state": {"lower": [-9, -0.02], "upper": [9, 0.02]}})
    with pytest.raises(ProblemError, match="no usable plan"):
        controller.prepare(narrow, check=True)
    controller.prepare(PAPER.changed({"ambiguity.radius": 0.01}), check=True)
    assert controller.step([-2, 0]).u == pytest.approx(before.u, abs=1e-4)


def test_a_solution_pickles_with_its_problem():
    box = {"state": {"lower": [-2, -4], "upper": [2, 4]}, "input": {"lower": [-1], "upper": [1]}}
    solution = solve(load_problem("pendulum").changed({"horizon": 5, "linearisation_error": box}))
    again = pickle.loads(pickle.dumps(solution))
    assert np.array_equal(again.c, solution.c) and solve(again.problem).cost == solution.cost
    assert np.array_equal(again.tube_radii(), solution.tube_radii())
    errors = [each.linearisation_error().half_widths for each in (again, solution)]
    assert np.array_equal(*errors)
