"""States at 500 Hz and control at 100 Hz, for ten minutes: missed periods, latency and memory.

This process is the plant. In each period it also sends one state to a bare rclpy node, which
answers at once. Both latencies run from the call that publishes the state until the answer has
reached this process, and the two are half a period apart, so that they do not share a core.
"""

import argparse
import gc
import itertools
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rclpy
import yaml
from sensor_msgs.msg import JointState
from soak_nodes import echo_process, isolate, memory_megabytes
from tqdm import tqdm

from drnmpc_ros import load_problem
from drnmpc_ros.messages import records, topics
from drnmpc_ros.ros.inbox import Inbox
from drnmpc_ros.ros.message_writer import set_time
from drnmpc_ros.ros.publishing import listen
from drnmpc_ros.ros.startup import bringup
from drnmpc_ros.ros.startup.supervisor import Supervisor

STATE_INTERVAL, STATES_PER_PERIOD = 0.002, 5
DT = STATE_INTERVAL * STATES_PER_PERIOD
WARM_UP = 3.0  # s, in which the logger's window fills
PUSH_INTERVAL = 5.0  # s between two pushes, which keep the speed limit in play
# The paper's case at a tenth of its period, and so with a tenth of its disturbances.
CHANGES = {
    "dt": DT,
    "initial_state": [-1, 0],
    "ambiguity.radius": 0.003,
    "ambiguity.support": {"lower": [-0.005, -0.05], "upper": [0.005, 0.05]},
    "ambiguity.samples": [[0, 0.006], [0, -0.008], [0, 0.002]],
}


class Plant:
    """The mass-spring, integrated at the rate of its states."""

    def __init__(self):
        self._node = rclpy.create_node("plant")
        self._inbox = Inbox(self._node)
        self._states = self._node.create_publisher(JointState, "state", 10)
        self._probes = self._node.create_publisher(JointState, "echo/state", 10)
        self._message = JointState(name=["mass"], position=[-1.0], velocity=[0.0])
        self._random, self._force = np.random.default_rng(0), 0.0
        self.sent, self.arrivals, self.steps, self.echoes = [], [], [], []
        self._phase = self._count = 0
        listen(self._inbox, topics.COMMAND, self._on_command, 100)
        listen(self._inbox, topics.STEP, lambda message, _: self.steps.append(message.data), 100)
        answers = topics.Topic("echo/command", topics.JOINT_STATE, topics.Delivery.RELIABLE)
        listen(self._inbox, answers, self._on_echo, 100)

    def run(self, seconds):
        tick = time.monotonic()
        end = tick + seconds
        while tick < end:
            tick += STATE_INTERVAL
            time.sleep(max(0.0, tick - time.monotonic()))
            tick = max(tick, time.monotonic() - STATE_INTERVAL)
            self._inbox.deliver()
            self._move()
            self._publish()

    def _move(self):
        (position,), (velocity,) = self._message.position, self._message.velocity
        if self.arrivals:
            push = 8.0 if time.monotonic() % PUSH_INTERVAL < 1 else 0.0
            force = self._force + push + self._random.uniform(-3, 3)
            velocity += STATE_INTERVAL * (force - 2 * position**5 - 3 * velocity) / 2
            position += STATE_INTERVAL * velocity
        self._message.position[0], self._message.velocity[0] = position, velocity

    def _publish(self):
        self._count += 1
        self._send(self._states)
        self.sent.append(time.time())
        # Midway between two of the controller's steps, and between two states.
        if (self._count - self._phase) % STATES_PER_PERIOD == 2:
            time.sleep(STATE_INTERVAL / 2)
            self._send(self._probes)

    def _send(self, publisher):
        set_time(self._message.header.stamp, time.time())
        publisher.publish(self._message)

    def _on_command(self, message, arrival):
        self._force, self._phase = message.data[0], self._count
        self.arrivals.append(arrival)

    def _on_echo(self, message, arrival):
        stamp = message.header.stamp
        self.echoes.append((arrival, arrival - stamp.sec - 1e-9 * stamp.nanosec))


def soak(plant, controller, seconds):
    """Return the time of the start, and the controller's memory in each second."""
    deadline = time.monotonic() + 120
    while not (plant.arrivals and plant.echoes):
        if controller.poll() is not None or time.monotonic() > deadline:
            sys.exit("the controller or the echo did not answer")
        plant.run(0.1)
    plant.run(WARM_UP)
    gc.disable()  # A collection in the plant would pass for a fault of the controller.
    began, memory = time.time(), []
    for _ in tqdm(range(round(seconds)), unit="s", leave=False, disable=None):
        plant.run(1.0)
        memory.append(memory_megabytes(controller.pid))
    return began, np.array(memory)


def starved_periods(steps, sent):
    """Skipped periods in which the plant was held up itself, and sent no state to step on."""
    starved = 0
    for before, step in itertools.pairwise(steps):
        first, last = np.searchsorted(sent, [before.stamp, step.stamp]) if step.skipped else (0, 0)
        gaps = np.diff(sent[first : last + 1])
        starved += min(step.skipped, int((gaps // (DT - STATE_INTERVAL / 2)).sum()))
    return starved


def report(plant, began, memory):
    steps = [step for step in map(records.decode_step, plant.steps) if step.time > began]
    answered = [step for step in steps if step.is_step]
    # Each command is the first to arrive after the time at which its step was sent.
    arrivals = np.array([*plant.arrivals, np.nan])
    arrived = arrivals[np.searchsorted(arrivals[:-1], [step.time for step in answered])]
    latencies = {
        "controller": arrived - [step.stamp for step in answered],
        "bare rclpy echo": [latency for arrival, latency in plant.echoes if arrival > began],
        "of which the solve": [step.solve_time for step in answered],
    }
    periods = round((steps[-1].time - steps[0].time) / DT) + 1
    missed = periods - sum(step.status in ("optimal", "relaxed", "approximate") for step in steps)
    print(f"{periods} periods of {1e3 * DT:g} ms, with states every {1e3 * STATE_INTERVAL:g} ms")
    starved = starved_periods(answered, np.array(plant.sent))
    print(f"missed (no command from a new plan): {missed}, or {100 * missed / periods:.3f}%")
    print(
        f"without the {starved} in which the plant sent no state: "
        f"{100 * (missed - starved) / periods:.3f}% (target: under 0.1%)"
    )
    print("\n| Latency, ms | p50 | p99 | max |\n|---|---|---|---|")
    medians = {}
    for name in ("controller", "of which the solve", "bare rclpy echo"):
        figures = 1e3 * np.nanpercentile(latencies[name], [50, 99, 100])
        medians[name] = figures[0]
        print(f"| {name} | " + " | ".join(f"{figure:.2f}" for figure in figures) + " |")
    excess = medians["controller"] - medians["bare rclpy echo"]
    print(f"\np50 over the echo: {excess:+.2f} ms (target: within 0.5 ms)")
    first, middle, last = memory[[0, len(memory) // 2, -1]]
    print(f"controller memory: {first:.1f} MB at first, {middle:.1f} halfway, {last:.1f} at last")
    print(f"sample sets taken from the logger: {steps[-1].revision - steps[0].revision}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=600, help="seconds (default: 600)")
    duration = max(parser.parse_args().duration, 1)
    isolate()
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder, "soak.yaml")
        problem.write_text(yaml.safe_dump(load_problem("mass_spring").changed(CHANGES).document))
        specs = bringup.testbed({"problem": str(problem), "autostart": True})
        with Supervisor(specs, lambda line: tqdm.write(line, sys.stderr)) as nodes, echo_process():
            rclpy.init()
            plant = Plant()
            outcome = soak(plant, nodes.processes["controller"], duration)
            nodes.processes["controller"].terminate()  # before the states end, which is a fault
    report(plant, *outcome)
    rclpy.shutdown()


if __name__ == "__main__":
    main()
