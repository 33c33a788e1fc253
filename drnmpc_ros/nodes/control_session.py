"""Everything that the controller holds from configure to cleanup."""

import math
import time
from contextlib import ExitStack
from typing import Any

import numpy as np

from drnmpc_ros.arrays import Array
from drnmpc_ros.control.controller import Controller
from drnmpc_ros.errors import InputError
from drnmpc_ros.messages import topics
from drnmpc_ros.messages.field_path import FieldError
from drnmpc_ros.messages.fields import SetPointReader, stamp_of
from drnmpc_ros.nodes.control_outputs import ControlOutputs
from drnmpc_ros.nodes.sample_feed import SampleFeed
from drnmpc_ros.ros import peers
from drnmpc_ros.ros.clock import NodeClock
from drnmpc_ros.ros.inbox import Inbox
from drnmpc_ros.ros.parameters import TUNING
from drnmpc_ros.ros.publishing import listen
from drnmpc_ros.ros.settings import Settings
from drnmpc_ros.ros.topic_mapping import Channel, stated_problem
from drnmpc_ros.runtime.health import Health
from drnmpc_ros.runtime.health_status import HealthStatus, Level
from drnmpc_ros.runtime.loop import ControlLoop, LoopSettings
from drnmpc_ros.runtime.retuning import Retuner
from drnmpc_ros.runtime.step_record import StepRecord

# Room for the joints of one state to come in several messages, among those of other publishers.
_QUEUE = 32


class ControlSession:
    """Joins the control loop to its topics. Building one loads, compiles and solves once."""

    def __init__(self, node: Any, settings: Settings, clock: NodeClock) -> None:
        self._node, self._settings, self._clock = node, settings, clock
        self._stated = stated_problem(settings)
        model = self._stated.model
        self._state = Channel.read(settings, topics.STATE, model.state_names)
        self._command = Channel.read(settings, topics.COMMAND, model.input_names)
        self._reference = Channel.read(settings, topics.REFERENCE, model.state_names)
        self._writer = self._command.writer(settings["command.frame_id"])
        self._reader = self._state.reader(model.dt)
        self._set_points = SetPointReader(self._reference.paths)
        self._overrides = {s.name: settings[s.name] for s in TUNING if settings[s.name] is not None}
        problem = self._stated.changed(self._overrides) if self._overrides else self._stated
        controller = Controller(problem, math.inf if settings["lockstep"] else None)
        self.loop = ControlLoop(controller, settings.group(LoopSettings))
        self.health = Health(self.loop)
        self._set_point: Array | None = None
        self._arrival = self._stamp = math.nan
        self._resources = ExitStack()

    def open(self, inbox: Inbox) -> None:
        """Create the publishers and subscriptions."""
        node, settings, controller = self._node, self._settings, self.loop.controller
        wiring = {key: settings[key] for key in ("delay", "lockstep", "timeout_periods")}
        for channel in (self._state, self._command, self._reference):
            wiring.update(channel.resolved(node))
        self.outputs = ControlOutputs(
            node, self._command.topic, self._writer, wiring, settings["plan_period"]
        )
        self._resources.callback(self.outputs.close)
        self.outputs.announce(0, controller.problem)
        self.retuner = Retuner(controller, self._stated, self._overrides, self.outputs.announce)
        in_step = settings["lockstep"] and peers.LOGGER in settings["wait_for"]
        self._feed = SampleFeed(self.retuner, inbox.wake, in_step and settings["use_samples"])
        self._resources.callback(self._feed.close)
        routes = [(self._reference.topic, self._on_reference, _QUEUE, False)]
        if settings["use_samples"]:
            routes.append((topics.SAMPLES, self._feed.on_samples, 1, False))
        if self._feed.is_in_step:
            routes.append((topics.LOGGER_PROGRESS, self._feed.on_progress, 1, False))
        routes.append((self._state.topic, self._on_state, _QUEUE, True))
        for route in routes:
            self._resources.callback(inbox.unsubscribe, listen(inbox, *route))

    def close(self) -> None:
        self._resources.close()

    def tick(self) -> float:
        """Do what is due, the command first. Returns the wall seconds that may pass idle."""
        loop = self.loop
        loop.set_time(self._clock.now())
        if not self._feed.has_caught_up(self._stamp):
            return math.inf
        if retuned := self.retuner.take():
            loop.adopt(retuned)
        if self._set_point is not None:
            self._follow(self._set_point)
        if record := loop.poll():
            self._send(record)
        if refusal := self._feed.take_refusal():
            self.health.event("samples", Level.WARN, f"refused the logger's samples: {refusal}")
        self._feed.start_learning()
        return self._clock.wall_seconds_until(loop.next_poll())

    def stop(self) -> None:
        """If control is under way, end it with the safe input."""
        if self.loop.is_active:
            if retuned := self.retuner.take():
                self.loop.adopt(retuned)
            self._send(self.loop.deactivate())

    def report(self) -> HealthStatus:
        node, loop, now = self._node, self.loop, self._clock.now()
        if loop.is_active and not peers.has_plant(node, self._command.topic):
            topic = node.resolve_topic_name(self._command.topic.name)
            self.health.event("unheard", Level.WARN, f"no plant subscribes to {topic}")
        if not self._clock.is_running:
            return self.health.report(now, "the first /clock")
        topic = node.resolve_topic_name(self._state.topic.name)
        awaited = f"{', '.join(self._reader.missing())} on {topic}"
        if loop.is_silent or math.isnan(loop.last_arrival):
            awaited += peers.explain_silence(node, self._state.topic)
        return self.health.report(now, awaited)

    def _send(self, record: StepRecord) -> None:
        record.time = self._clock.ros_time()
        self.outputs.send_command(record)
        if record.is_step:
            record.latency = time.time() - self._arrival
        self.outputs.send_details(record, self.loop.last_step)
        self.health.note(record)

    def _on_state(self, message: Any, arrival: float) -> None:
        if not self._clock.is_running:
            return  # Until the first /clock, silence could not be noticed.
        loop, time_of_arrival = self.loop, self._clock.at(arrival)
        try:
            x = self._reader.read(message, time_of_arrival)
        except FieldError as error:
            loop.gate.drop("too short", str(error))
            return
        if x is not None:
            stamp = stamp_of(message)
            loop.set_time(self._clock.now())
            self._stamp = stamp or time_of_arrival
            if loop.offer(x, stamp, time_of_arrival):
                self._arrival = arrival

    def _on_reference(self, message: Any, arrival: float) -> None:
        current = self.loop.reference if self._set_point is None else self._set_point
        try:
            state = self._set_points.read(message, current)
            if not (np.abs(state) <= self.loop.settings.state_limit).all():
                raise InputError(f"{state.tolist()} is not finite, or beyond state_limit")
            self._set_point = state
        except InputError as error:
            self._refuse_reference(error)

    def _follow(self, set_point: Array) -> None:
        self._set_point = None
        try:
            self.loop.set_reference(set_point)
        except InputError as error:
            self._refuse_reference(error)

    def _refuse_reference(self, error: InputError) -> None:
        self.health.event("reference", Level.WARN, f"refused a reference: {error}")
