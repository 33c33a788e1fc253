"""Writes the bag of long_bag.py: one minute of a real closed loop at 100 Hz, many times over.

It has the topics of a testbed at their default rates, with a new set of 200 samples each second.
"""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from tqdm import trange

from drnmpc_ros import Controller, load_problem
from drnmpc_ros.bags.decoding import standard_types
from drnmpc_ros.bags.writer import BagTopic, BagWriter
from drnmpc_ros.learning.sample_set import SampleSet
from drnmpc_ros.messages import records, topics
from drnmpc_ros.runtime.step_record import StepRecord

RATE, WINDOW, START = 100, 200, 1.75e9
SUPPORT = {"lower": np.array([-1e-4, -0.01]), "upper": np.array([1e-4, 0.01])}
STORE = standard_types()
RANDOM = np.random.default_rng(0)


def disturbances(count: int) -> np.ndarray:
    return RANDOM.uniform(SUPPORT["lower"], SUPPORT["upper"], (count, 2))


def one_minute(problem: Any) -> Iterator[tuple[StepRecord, Any]]:
    """The mass goes back and forth between two set points."""
    controller, x = Controller(problem, math.inf), problem.initial_state
    for k, w in enumerate(disturbances(60 * RATE)):
        if k % (10 * RATE) == 0:
            wanted = np.array([-1.0 if k % (20 * RATE) else 1.0, 0.0])
            controller.set_reference(wanted)
        step = controller.step(x)
        timing = {"solve_time": step.solve_time, "latency": step.solve_time + 4e-4}
        record = StepRecord(step.status.value, step.u, x, x, wanted, step.u, **timing)
        yield replace(record, radius=controller.radius, sample_count=WINDOW), step.plan
        x = problem.model.step(x, step.u) + w


def new(kind: str, *fields: Any) -> Any:
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def numbers(data: np.ndarray) -> Any:
    return new("std_msgs/Float64MultiArray", new("std_msgs/MultiArrayLayout", [], 0), data)


def messages(k: int, record: StepRecord, plan: Any, problem: Any) -> Iterator[tuple[str, Any]]:
    now, revision, x = START + k / RATE, k // RATE, record.measured
    stamp = new("builtin_interfaces/Time", int(now), k % RATE * 10**9 // RATE)
    header = new("std_msgs/Header", stamp, "")
    if k % RATE == 0:
        found = SampleSet(disturbances(WINDOW), SUPPORT, record.radius, False, revision)
        document = problem.changed(found.changes()).document
        text = records.encode_problem(records.ProblemRecord(revision, document))
        yield "samples", numbers(records.encode_samples(found))
        yield "problem", new("std_msgs/String", text)
    yield "state", new("sensor_msgs/JointState", header, ["mass"], x[:1], x[1:], x[:0])
    yield "command", numbers(record.command)
    record = replace(record, time=now + record.latency, stamp=now, revision=revision)
    yield "step", numbers(records.encode_step(record))
    if k % (RATE // 10) == 0:
        yield "plan", numbers(records.encode_plan(record.time, plan.z, plan.v))
        backoffs = records.encode_backoffs(record.time, plan.backoff, plan.input_backoff)
        yield "backoffs", numbers(backoffs)
    if k % (RATE // 4) == 0:
        values = [new("diagnostic_msgs/KeyValue", f"figure {n}", str(k)) for n in range(12)]
        status = new("diagnostic_msgs/DiagnosticStatus", 0, "/controller", "optimal", "", values)
        yield "diagnostics", new("diagnostic_msgs/DiagnosticArray", header, [status])


def write(path: str, minutes: int) -> None:
    first = SampleSet(disturbances(WINDOW), SUPPORT, 2e-5, True).changes()
    risk = {"measure": "cvar", "level": 0.05}
    changes = {"dt": 1 / RATE, "initial_state": [-1, 0], "constraints.risk": risk, **first}
    problem = load_problem("mass_spring").changed(changes)
    minute, bag = list(one_minute(problem)), BagWriter(path, {})
    for topic in (topics.STATE, topics.COMMAND, *topics.RECORDED):
        definition = STORE.generate_msgdef(topic.type, ros_version=2)[0]
        name = "/" + topic.name.lstrip("/")
        bag.add_topic(BagTopic(name, topic.type, definition, STORE.hash_rihs01(topic.type)))
    for k in trange(minutes * len(minute), desc="writing the bag", leave=False, disable=None):
        for name, message in messages(k, *minute[k % len(minute)], problem):
            data = bytes(STORE.serialize_cdr(message, message.__msgtype__))
            bag.write(f"/{name}", data, START + k / RATE + 1e-3)
        if k % 30 == 0:  # as often as the recorder does
            bag.flush()
    bag.close()


if __name__ == "__main__":
    write(sys.argv[1], int(sys.argv[2]))
