"""The outside simulators, each with its task, its sensors and its load."""

from abc import ABC, abstractmethod

import gym_electric_motor
import numpy as np
from gymnasium.envs.classic_control import PendulumEnv
from gymnasium.envs.mujoco.inverted_double_pendulum_v5 import InvertedDoublePendulumEnv
from vehiclemodels.parameters_vehicle2 import parameters_vehicle2
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st

from drnmpc_ros.arrays import Array


class Plant(ABC):
    """A new one is at rest in the `initial_state` of problems/NAME.yaml."""

    name: str
    title: str
    set_points: tuple[list[float], list[float]]
    """One on or beyond the bound, and one well inside it."""
    near: float
    """How far from the bound a step counts as near it, in the constraint's unit."""
    noise: list[float]
    """The standard deviation of each sensor."""
    lost_beyond: list[float]
    """The size of each state at which the plant is lost."""

    @abstractmethod
    def step(self, u: Array, load: float) -> Array:
        """Return the true state one period later. The load is in standard deviations."""


class Pendulum(Plant):
    name, title = "pendulum", "Pendulum"
    set_points, near = ([0.3, 0], [0, 0]), 0.1
    noise, lost_beyond = [0.002, 0.02], [1, np.inf]
    TORQUE = 0.05

    def __init__(self) -> None:
        self._env = PendulumEnv()
        self._env.state = np.zeros(2)
        # The simulator clips the sum of motor and load. The problem already limits the motor.
        self._env.max_torque = np.inf

    def step(self, u: Array, load: float) -> Array:
        self._env.step(u + self.TORQUE * load)
        return self._env.state


class DoublePendulum(Plant):
    name, title = "double_pendulum", "Double pendulum"
    set_points, near = ([0.5, 0, 0, 0, 0, 0], [0] * 6), 0.25
    noise, lost_beyond = [0.001] * 3 + [0.01] * 3, [0.95, 0.8, 0.8] + [np.inf] * 3
    FORCE, GEAR = 2.0, 500.0

    def __init__(self) -> None:
        self._env = InvertedDoublePendulumEnv(reset_noise_scale=0)
        self._env.reset(seed=0)

    def step(self, u: Array, load: float) -> Array:
        data = self._env.data
        data.qfrc_applied[0] = self.FORCE * load
        self._env.do_simulation(u / self.GEAR, self._env.frame_skip)
        x = np.concatenate([data.qpos, data.qvel])
        x[[2, 5]] += x[[1, 4]]  # The simulator measures the upper rod against the lower.
        return x


class Motor(Plant):
    name, title = "motor", "DC motor"
    set_points, near = ([230, 83], [120, 60]), 10.0
    noise, lost_beyond = [0.5, 0.5], [400, 210]
    SUPPLY, RIPPLE = 60.0, 0.02

    def __init__(self) -> None:
        env = gym_electric_motor.make("Cont-SC-SeriesDc-v0", tau=0.002, visualization=())
        self._system = env.unwrapped.physical_system
        self._system.reset()
        self._states = [self._system.state_positions[name] for name in ("omega", "i")]

    def step(self, u: Array, load: float) -> Array:
        duty = u / self.SUPPLY * (1 + self.RIPPLE * load)
        return (self._system.simulate(duty) * self._system.limits)[self._states]


class Car(Plant):
    name, title = "car", "Car"
    set_points, near = ([1.1, 0, 0], [0, 0, 0]), 0.3
    noise, lost_beyond = [0.01, 0.002, 0.0005], [2.5, 0.5, np.inf]
    SPEED, SIDE_ACCELERATION, SUBSTEPS, DT = 15.0, 0.5, 2, 0.05
    PARAMETERS = parameters_vehicle2()

    def __init__(self) -> None:
        self._x = np.array([0, 0, 0, self.SPEED, 0, 0, 0])

    def step(self, u: Array, load: float) -> Array:
        def rate(x: Array) -> Array:
            rates = vehicle_dynamics_st(x.tolist(), [float(u[0]), 0.0], self.PARAMETERS)
            rates[6] += self.SIDE_ACCELERATION * load / self.SPEED  # of the slip angle
            return np.array(rates)

        h = self.DT / self.SUBSTEPS
        for _ in range(self.SUBSTEPS):
            k1 = rate(self._x)
            k2 = rate(self._x + h / 2 * k1)
            k3 = rate(self._x + h / 2 * k2)
            self._x = self._x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(self._x + h * k3))
        return self._x[[1, 4, 2]]


PLANTS = {plant.name: plant for plant in (Pendulum, DoublePendulum, Motor, Car)}
