import numpy as np
import pytest

from drnmpc_ros import load_problem
from drnmpc_ros.errors import InputError
from drnmpc_ros.simulation.plant import Imperfections, SimulatedPlant

PROBLEM = load_problem("mass_spring")


def _disturbances(seed=0, periods=50, problem=PROBLEM, **faults):
    plant = SimulatedPlant(problem, seed, Imperfections(**faults))
    return np.array([plant.advance() for _ in range(periods)])


def test_the_seed_alone_decides_the_disturbances():
    assert np.array_equal(_disturbances(3), _disturbances(3, noise=[0.1], drop_states=0.5))
    assert not np.array_equal(_disturbances(3), _disturbances(4))


def test_the_distribution_changes_at_the_given_time():
    ratio = _disturbances(change_time=2.0, change_scale=3.0) / _disturbances()
    assert ratio[:, 1] == pytest.approx([1] * 20 + [3] * 30)


def test_mismatch_changes_the_true_model():
    plant = SimulatedPlant(PROBLEM, 0, Imperfections(mismatch={"m": 4.0}))
    plant.command(np.array([5.0]))
    w = plant.advance()
    heavier = PROBLEM.changed({"model.parameters.m": 4}).model
    assert plant.x - w == pytest.approx(heavier.step(PROBLEM.initial_state, [5.0]))
    assert plant.x - w != pytest.approx(PROBLEM.model.step(PROBLEM.initial_state, [5.0]), abs=0.01)


def test_noise_and_losses_have_the_stated_size():
    plant = SimulatedPlant(PROBLEM, 0, Imperfections(noise=[0.1, 0.01], drop_states=0.25))
    errors = []
    for _ in range(2000):
        plant.advance()
        if plant.measure() is not None:
            errors.append(plant.measure() - plant.x)
    assert len(errors) == pytest.approx(1500, rel=0.05)
    assert np.std(errors, axis=0) == pytest.approx([0.1, 0.01], rel=0.1)


@pytest.mark.parametrize(("timeout", "held"), [(0.0, [1] * 5), (0.25, [1, 1, 1, 0, 0])])
def test_the_last_command_is_held_until_the_watchdog(timeout, held):
    plant, inputs = SimulatedPlant(PROBLEM, 0, Imperfections(command_timeout=timeout)), []
    plant.command(np.ones(1))
    for _ in range(5):
        plant.advance()
        inputs.append(plant.u[0])
    assert inputs == held


@pytest.mark.parametrize(
    ("faults", "named"), [({"noise": [1, 2, 3]}, "noise"), ({"mismatch": {"mass": 1}}, "mass")]
)
def test_a_wrong_imperfection_is_named(faults, named):
    with pytest.raises(InputError, match=named):
        SimulatedPlant(PROBLEM, 0, Imperfections(**faults))
