"""The node that turns states and commands into disturbance samples."""

import logging
import threading
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rclpy.node import Node
from std_srvs.srv import Trigger

from drnmpc_ros.errors import InputError
from drnmpc_ros.files.tables import read_samples, write_samples
from drnmpc_ros.learning.estimator import DisturbanceEstimator
from drnmpc_ros.learning.pairing import Pairing
from drnmpc_ros.messages import records, topics
from drnmpc_ros.messages.field_path import FieldError
from drnmpc_ros.messages.fields import stamp_of
from drnmpc_ros.ros import parameters, peers
from drnmpc_ros.ros.clock import NodeClock
from drnmpc_ros.ros.diagnostics import Diagnostics
from drnmpc_ros.ros.inbox import Inbox
from drnmpc_ros.ros.publishing import advertise, listen, publish_numbers
from drnmpc_ros.ros.settings import Settings
from drnmpc_ros.ros.topic_mapping import Channel, checked_topic, naming, stated_problem
from drnmpc_ros.runtime.health_status import HealthStatus, Level
from drnmpc_ros.runtime.state_gate import StateGate

_QUEUE = 2000  # messages that may wait while a radius is being estimated
# Messages carry their time of arrival, so they can wait. Waking for each would take a core from
# the controller just when it needs one.
_NAP = 0.025  # s

_log = logging.getLogger(__name__)


class LoggerNode(Node):
    """Needs nothing from the controller, so it also learns while another one runs the plant."""

    def __init__(self) -> None:
        super().__init__(peers.LOGGER)
        self._settings = settings = Settings(
            self, [*parameters.SHARED, *parameters.TOPIC_MAPPING, *parameters.LOGGER]
        )
        problem = stated_problem(settings)
        self._model = model = problem.model
        self._gate = StateGate(model.state_names, settings["state_limit"])
        self._pairing = Pairing(
            model, settings["delay"], settings["pairing_tolerance"], settings["lockstep"]
        )
        self._estimator = DisturbanceEstimator(
            problem,
            settings["window"] or None,
            max(1, round(settings["refresh_period"] / model.dt)),
            settings["outside_support"],
        )
        self._file = (
            Path(settings["samples_file"]).expanduser() if settings["samples_file"] else None
        )
        if self._file is not None and self._file.exists():
            self._estimator.restore(read_samples(self._file, model.state_names))
        self._turn = threading.Lock()  # held to touch the estimator
        self._events: dict[str, tuple[Level, str]] = {}
        self._radius = problem.ambiguity.radius
        self._count_logged = 0
        self._seen_stamp: float | None = None
        self._connect()

    def run(self, stop: threading.Event) -> int:
        audience = peers.Audience(
            self,
            self._settings["wait_for"],
            {peers.RECORDER: [self._samples, self._diagnostics.publisher]},
        )
        while not stop.is_set():
            if not self._time.is_simulated:
                time.sleep(_NAP)
            self._inbox.wait(1.0)
            with self._turn:
                self._inbox.deliver()
                if self._estimator.is_due:
                    self._refresh()
                if self._progress is not None and self._seen_stamp is not None:
                    progress = records.encode_progress(self._seen_stamp, self._estimator.revision)
                    publish_numbers(self._progress, progress)
                    self._seen_stamp = None
                if self._diagnostics.is_due and audience.is_seated():
                    self._diagnostics.send(self._report(), self._time.ros_time())
        with self._turn:
            self._inbox.deliver()
            if self._estimator.seen:
                self._save()
        return 0

    def _connect(self) -> None:
        settings, model = self._settings, self._model
        state = Channel.read(settings, topics.STATE, model.state_names)
        command = Channel.read(settings, topics.COMMAND, model.input_names)
        with naming("applied_topic"):
            name = checked_topic(settings["applied_topic"] or command.topic.name)
        applied = replace(command.topic, name=name, delivery=topics.Delivery.ANY)
        self._states, self._commands = state.reader(model.dt), command.reader(model.dt)
        self._inbox = Inbox(self)
        self._time = NodeClock(self, self._inbox)
        self._diagnostics = Diagnostics(self)
        self._samples = advertise(self, topics.SAMPLES)
        self._progress = advertise(self, topics.LOGGER_PROGRESS) if settings["lockstep"] else None
        self.create_service(Trigger, "~/reset", self._on_reset)
        listen(self._inbox, applied, self._on_command, _QUEUE)
        listen(self._inbox, topics.STEP, self._on_step, _QUEUE)
        listen(self._inbox, state.topic, self._on_state, _QUEUE)

    def _on_state(self, message: Any, arrival: float) -> None:
        now = self._time.at(arrival)
        try:
            x = self._states.read(message, now)
        except FieldError as error:
            self._gate.drop("too short", str(error))
            return
        if x is None:
            return
        self._seen_stamp = stamp = stamp_of(message) or now
        # The order of the stamps is the pairing's business: it starts again after a jump.
        if not self._gate.admit(x, None):
            return
        for w in self._pairing.add_state(x, stamp, arrival):
            if not self._estimator.add(w):
                policy = self._settings["outside_support"]
                outcome = "widened the support" if policy == "widen" else "excluded it"
                message = (
                    f"the residual {np.round(w, 6).tolist()} is outside the support: {outcome}"
                )
                self._events["outside"] = Level.WARN, message

    def _on_command(self, message: Any, arrival: float) -> None:
        try:
            u = self._commands.read(message, arrival)
        except FieldError:
            u = np.full(self._model.nu, np.nan)
        if u is not None and np.isfinite(u).all():
            self._pairing.add_command(u, arrival)
        elif u is not None:
            self._pairing.interrupt("bad command")

    def _on_step(self, message: Any, _: float) -> None:
        """A safe input late in a period would otherwise pass for the next period's command."""
        if records.is_stop(message.data):
            self._pairing.interrupt("control stopped")

    def _on_reset(self, _: Any, response: Any) -> Any:
        with self._turn:
            forgotten = self._estimator.seen
            self._estimator.reset()
            self._pairing.interrupt("reset")
            self._refresh()
        response.success = True
        response.message = f"forgot {forgotten} residuals; back to the problem's samples"
        return response

    def _refresh(self) -> None:
        try:
            found = self._estimator.refresh()
        except InputError as error:
            self._events["refresh"] = Level.ERROR, f"cannot refresh the samples: {error}"
            return
        self._radius = found.radius
        publish_numbers(self._samples, records.encode_samples(found))
        self._save()
        count, throttle = len(found.samples), self._diagnostics.throttle
        if count != self._count_logged and throttle.allows("published", time.monotonic()):
            self._count_logged = count
            _log.info("published %d samples, radius %.3g", count, found.radius)

    def _save(self) -> None:
        try:
            if self._file is not None:
                write_samples(self._file, self._model.state_names, self._estimator.samples)
        except InputError as error:
            self._events["save"] = Level.ERROR, str(error)
            if self._diagnostics.throttle.allows("save", time.monotonic()):
                _log.error("%s", error)

    def _report(self) -> HealthStatus:
        estimator = self._estimator
        doubts = list(estimator.warnings)
        if estimator.is_widened:
            doubts.append("the support is wider than the problem states")
        values = {
            "sample_count": len(estimator.samples),
            "radius": self._radius,
            "residuals": estimator.seen,
            "outside_support": estimator.outside,
            "dropped_states": self._gate.drops.total(),
            **{f"unpaired ({cause})": count for cause, count in self._pairing.skipped.items()},
        }
        events, self._events = self._events, {}
        status = "; ".join(doubts) or ("learning" if estimator.seen else "no residuals yet")
        return HealthStatus(status, events, values, Level.WARN if doubts else Level.OK)
