import numpy as np
import pytest
from exact_plant import exact_stream

from drnmpc_ros import load_problem
from drnmpc_ros.control.delay_line import DelayLine
from drnmpc_ros.errors import InputError
from drnmpc_ros.files.logs import Log
from drnmpc_ros.learning.pairing import Pairing
from drnmpc_ros.learning.residuals import find_residuals
from drnmpc_ros.simulation.plant import Imperfections, SimulatedPlant

PROBLEM = load_problem("mass_spring")
MODEL, DT = PROBLEM.model, PROBLEM.dt
X, U = np.array([0.3, -0.1]), np.array([2.0])


def _run(faults, seed=0, periods=100):
    """Return the residuals found and the disturbances injected, by period."""
    plant, pairing = SimulatedPlant(PROBLEM, seed, faults), Pairing(MODEL, faults.delay)
    random, found, injected = np.random.default_rng(seed), {}, {}
    for k in range(periods):
        if (x := plant.measure()) is not None:
            for w in pairing.add_state(x, plant.time, plant.time):
                found[k - 1] = w
            if plant.command(u := random.normal(0, 3, 1)):
                pairing.add_command(u, plant.time + random.uniform(0, 0.4) * DT)
        injected[k] = plant.advance()
    return found, injected


@pytest.mark.parametrize("delay", [0, 0.1, 0.04, 0.25])
@pytest.mark.parametrize("loss", [0, 0.1])
def test_every_residual_is_the_injected_disturbance(delay, loss):
    found, injected = _run(Imperfections(delay=delay, drop_states=loss, drop_commands=loss))
    assert len(found) >= (20 if loss else 96)
    for period, w in found.items():
        assert w == pytest.approx(injected[period], abs=1e-12)


def test_fast_states_are_paired_one_period_apart():
    pairing, x, found = Pairing(MODEL), X, []
    for k in range(501):
        found += pairing.add_state(x, k * 0.002, k * 0.002)
        if k % 50 == 0:
            u = np.array([np.sin(k)])
            pairing.add_command(u, k * 0.002 + 0.001)
        x = MODEL.flow(x, u, 0.002)
    assert len(found) == 10
    assert np.abs(found).max() < 1e-5


@pytest.mark.parametrize(
    ("second_command", "next_time", "cause"),
    [
        (None, 1.2, "gap"),
        (None, 0.5, "clock jump"),
        (1.03, 1.1, "input changed within the period"),
        (1.06, 1.1, "late command"),
    ],
)
def test_a_broken_period_gives_no_residual(second_command, next_time, cause):
    pairing = Pairing(MODEL)
    pairing.add_state(X, 1.0, 1.0)
    pairing.add_command(U, 1.001)
    if second_command:
        pairing.add_command(0 * U, second_command)
    assert pairing.add_state(X, next_time, 1.1) == []
    assert pairing.skipped == {cause: 1}


def test_commands_just_before_each_state_act_in_the_next_period():
    pairing, x, found = Pairing(MODEL), X, []
    pairing.add_state(x, 0.0, 0.0)
    for k in range(1, 6):
        pairing.add_command(k * U, (k - 0.05) * DT)
        found += pairing.add_state(x, k * DT, k * DT)
        x = MODEL.step(x, k * U)
    assert np.array(found) == pytest.approx(np.zeros((4, 2)), abs=1e-12)


def test_a_residual_across_the_wrap_of_an_angle_is_small():
    pairing = Pairing(load_problem("unicycle").model)
    pairing.add_state(np.array([0, 0, 3.1]), 1.0, 1.0)
    pairing.add_command(np.array([0.0, 1.0]), 1.0)
    (w,) = pairing.add_state(np.array([0, 0, 3.2 - 2 * np.pi]), 1.1, 1.1)
    assert w == pytest.approx([0, 0, 0], abs=1e-12)


def test_a_delay_in_milliseconds_is_refused():
    with pytest.raises(InputError, match="must be in seconds"):
        DelayLine(MODEL, 20)


@pytest.mark.parametrize("rate", [25, 33, 45, 100])
@pytest.mark.parametrize("on_states", [True, False], ids=["answers", "timer"])
@pytest.mark.parametrize("delay", [0, 0.13])
def test_an_exact_plant_at_any_rate_gives_zero_online_as_in_its_log(rate, on_states, delay):
    states, commands = exact_stream(rate, on_states, delay)
    events = [(t, 0, x) for t, x in states] + [(t, 1, u) for t, u in commands]
    pairing, found = Pairing(MODEL, delay), []
    for time, is_command, values in sorted(events, key=lambda event: event[:2]):
        if is_command:
            pairing.add_command(values, time)
        else:
            found += pairing.add_state(values, time, time)
    log = Log("log", *map(np.array, (*zip(*states, strict=True), *zip(*commands, strict=True))))
    logged = find_residuals(MODEL, log, delay).values
    assert min(len(found), len(logged)) >= 22
    assert np.abs(found).max() < 1e-5 and np.abs(logged).max() < 1e-5


@pytest.mark.parametrize("delay", [0, 0.1, 0.2])
def test_the_logger_and_a_log_agree_whatever_the_jitter_of_the_stamps(delay):
    plant, pairing = SimulatedPlant(PROBLEM, 0, Imperfections(delay=delay)), Pairing(MODEL, delay)
    random, rows, found, injected = np.random.default_rng(0), [], [], []
    for _ in range(40):
        time, u = plant.time + random.uniform(-0.05, 0.05) * DT, random.normal(0, 3, 1)
        found += pairing.add_state(plant.x, time, time)
        pairing.add_command(u, time)
        rows.append((time, plant.x, u))
        plant.command(u)
        injected.append(plant.advance())
    times, states, inputs = map(np.array, zip(*rows, strict=True))
    logged = find_residuals(MODEL, Log("log", times, states, times, inputs), delay).values
    expected = pytest.approx(np.array(injected[round(delay / DT) : -1]), abs=1e-12)
    assert np.array(found) == expected and logged == expected


def test_every_period_gives_a_residual_or_is_counted():
    plant = SimulatedPlant(PROBLEM, 1, Imperfections(drop_states=0.2, drop_commands=0.2))
    pairing, found, last = Pairing(MODEL), 0, 0
    for k in range(200):
        if (x := plant.measure()) is not None:
            found += len(pairing.add_state(x, plant.time, plant.time))
            if plant.command(U):
                pairing.add_command(U, plant.time)
                last, counted = k, found + pairing.skipped.total()
        plant.advance()
    assert counted == last and 80 < found < 130
