"""The true plant: MuJoCo steps cart_pole.xml, while a draught pushes the cart."""

from pathlib import Path

import mujoco
import numpy as np

SENSOR_NOISE = np.array([2e-4, 5e-4, 2e-3, 5e-3])  # m, rad, m/s and rad/s
DRAUGHT_TIME = 0.7  # s for which the draught keeps its direction


class Plant:
    def __init__(self, initial_state, dt, seed, draught=0.3):
        """`draught` is the standard deviation of the force on the cart, in N."""
        self.model = mujoco.MjModel.from_xml_path(str(Path(__file__).with_name("cart_pole.xml")))
        self.data = mujoco.MjData(self.model)
        self.data.qpos[:], self.data.qvel[:] = initial_state[:2], initial_state[2:]
        self.substeps = max(1, round(dt / self.model.opt.timestep))
        self.model.opt.timestep = dt / self.substeps
        self.random = np.random.default_rng(seed)
        self.memory = np.exp(-dt / DRAUGHT_TIME)
        self.gust = draught * np.sqrt(1 - self.memory**2)

    def step(self, u):
        force = self.data.qfrc_applied
        force[0] = self.memory * force[0] + self.gust * self.random.normal()
        self.data.ctrl[:] = u
        mujoco.mj_step(self.model, self.data, self.substeps)
        return self.state()

    def measure(self):
        return self.state() + self.random.normal(0, SENSOR_NOISE)

    def state(self):
        return np.concatenate([self.data.qpos, self.data.qvel])
