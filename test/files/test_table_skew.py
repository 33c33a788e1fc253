"""Tables of a pendulum whose commands have times of their own, with and without its velocity."""

import numpy as np
import pytest

from drnmpc_ros import load_problem
from drnmpc_ros.analysis.log_checks.command_times import place_commands
from drnmpc_ros.files.logs import Log

DT, N = 0.04, 150
FULL = load_problem("pendulum").changed({"dt": DT})
ANGLE = FULL.changed({"estimator": {"measured": ["pivot/position"]}})
T = np.arange(N) * DT
either_problem = pytest.mark.parametrize("problem", [FULL, ANGLE], ids=["all states", "angle"])


def swing(excitation=0.5, feedback=0.0, seed=0):
    random, x, rows = np.random.default_rng(seed), np.zeros(2), []
    for _ in T:
        u = excitation * random.uniform(-1, 1) - feedback * (x[0] + 0.3 * x[1])
        rows.append([*x + 1e-4 * random.normal(size=2), u])
        x = FULL.model.step(x, [u + 0.02 * random.normal()])
    return np.split(np.array(rows), [2], axis=1)


def placed(problem, x, u, sent, delay=0.0):
    log = Log("log", T, x[:, : len(problem.measured_names)], sent, u)
    log = place_commands(problem, log, delay, None)
    return log.input_times, " ".join(log.notes)


@either_problem
@pytest.mark.parametrize("feedback", [0, 2])
@pytest.mark.parametrize("late", [0.04, 0.09, 1.0])
def test_commands_that_act_before_their_time_are_moved(problem, feedback, late):
    times, note = placed(problem, *swing(feedback=feedback), T + late)
    assert times == pytest.approx(T) and "Clock skew: the states' clock" in note


@either_problem
def test_commands_that_act_late_are_named_until_the_delay_is_given(problem):
    times, note = placed(problem, *swing(), T - 0.08)
    assert times == pytest.approx(T - 0.08) and "--skew 0.08;" in note and "--delay 0.08" in note
    assert placed(problem, *swing(), T - 0.08, delay=0.08)[1] == ""


@either_problem
@pytest.mark.parametrize("glitch", [3, 1e3, 1e200])
def test_missing_values_and_glitches_do_not_hide_a_skew(problem, glitch):
    x, u = swing()
    x[[20, 21, 90]], x[50] = np.nan, glitch
    assert placed(problem, x, u, T + 0.08)[0] == pytest.approx(T)


@either_problem
@pytest.mark.parametrize("seed", range(5))
def test_an_answer_to_a_disturbance_is_not_taken_for_its_cause(problem, seed):
    times, note = placed(problem, *swing(excitation=0, feedback=2, seed=seed), T.copy())
    assert times == pytest.approx(T) and note == ""


@either_problem
@pytest.mark.parametrize("factor", [-1, 0.2, 1000])
def test_a_wrong_sign_or_scale_is_no_skew(problem, factor):
    x, u = swing()
    times, note = placed(problem, x, factor * u, T.copy())
    assert times == pytest.approx(T) and note == ""


@either_problem
def test_a_dead_sensor_shows_no_skew(problem):
    x, u = swing()
    assert placed(problem, 0 * x, u, T.copy())[1] == ""


@either_problem
@pytest.mark.parametrize("late", [0.04, -0.2])
def test_where_the_model_cannot_tell_the_first_and_last_times_do(problem, late):
    x, u = swing(excitation=0)
    times, note = placed(problem, x, u, T + late)
    assert times == pytest.approx(T + late)
    assert "Possible clock skew" in note and note.endswith(f"--skew {-late}")


@either_problem
def test_rows_may_hold_the_command_before_with_its_own_time(problem):
    x, u = swing()
    assert placed(problem, x, np.roll(u, 1, axis=0), T - DT)[1] == ""
