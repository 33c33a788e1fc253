"""The controller as a lifecycle node."""

import gc
import logging
import threading
import traceback
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from drnmpc_ros.errors import InputError
from drnmpc_ros.nodes.control_session import ControlSession
from drnmpc_ros.ros import parameters, peers
from drnmpc_ros.ros.clock import NodeClock
from drnmpc_ros.ros.diagnostics import Diagnostics
from drnmpc_ros.ros.inbox import Inbox
from drnmpc_ros.ros.parameters import Change, Setting
from drnmpc_ros.ros.process import BAD_INPUT
from drnmpc_ros.ros.settings import Settings
from drnmpc_ros.runtime.health_status import HealthStatus, Level

SUCCESS, FAILURE = TransitionCallbackReturn.SUCCESS, TransitionCallbackReturn.FAILURE

_log = logging.getLogger(__name__)


class ControllerNode(LifecycleNode):
    """`run` steps on the main thread. Transitions and parameters come on the executor's."""

    def __init__(self) -> None:
        super().__init__(peers.CONTROLLER)
        self._lock = threading.Lock()  # held to touch the session
        self._session: ControlSession | None = None
        self._failure = ""
        self._is_ending = self._has_given_up = False
        self._settings = Settings(
            self, parameters.OF_NODE[peers.CONTROLLER], self._on_parameters, self._values_in_force
        )
        self._inbox = Inbox(self)
        self._time = NodeClock(self, self._inbox)
        self._diagnostics = Diagnostics(self)
        self._diagnostics_subscribers = peers.ExpectedSubscribers(
            self, self._settings["wait_for"], {peers.RECORDER: [self._diagnostics.publisher]}
        )
        self._refuse_invalid_transitions()
        if self._settings["autostart"]:
            self._subscribers: peers.ExpectedSubscribers | None = None
            # Not on the node's clock: a simulated one stands still until the first command.
            steady = Clock(clock_type=ClockType.STEADY_TIME)
            self._starter = self.create_timer(0.01, self._autostart, clock=steady)

    def run(self, stop: threading.Event) -> int:
        """Control until `stop` is set. However it ends, the last command is the safe input."""
        idle = 0.0
        try:
            while not stop.is_set():
                self._inbox.wait(idle)
                with self._lock:
                    self._inbox.deliver()
                    idle = self._session.tick() if self._session else 1.0
                    if self._diagnostics.is_due and self._diagnostics_subscribers.are_matched():
                        self._diagnostics.send(self._report(), self._time.ros_time())
                if self._has_given_up:
                    return BAD_INPUT
        finally:
            with self._lock:
                self._is_ending = True
                self._stop_control()
                # Not closed: only the executor's thread can destroy what the executor waits on.
                if self._session is not None:
                    self._session.outputs.flush()
        return 0

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        session = None
        try:
            session = ControlSession(self, self._settings, self._time)
            with self._lock:
                session.open(self._inbox)
                self._session, self._failure = session, ""
        except Exception as error:  # rclpy would swallow it without a word.
            cause = str(error) if isinstance(error, InputError) else traceback.format_exc()
            _log.error("cannot configure: %s", cause)
            self._failure = f"cannot configure: {error}"
            if session is not None:
                session.close()
            return FAILURE
        session.references.await_latched(self)
        # A full collection walks every object of the compiler, and takes many periods.
        gc.freeze()
        _log.info("configured for %s", session.loop.controller.problem.origin)
        return SUCCESS

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        with self._lock:
            if self._session is None or self._is_ending:
                return FAILURE
            self._session.loop.activate()
            self._diagnostics.postpone()
        _log.info("active")
        return SUCCESS

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        with self._lock:
            self._stop_control()
        return SUCCESS

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        with self._lock:
            self._stop_control()
            session, self._session = self._session, None
            if session is not None:
                session.close()
        gc.unfreeze()
        gc.collect()
        return SUCCESS

    on_shutdown = on_error = on_cleanup

    def _stop_control(self) -> None:
        if self._session is not None and self._session.loop.is_active:
            self._session.stop()
            _log.info("stopped, with the safe input as the last command")

    def _report(self) -> HealthStatus:
        if self._session is not None:
            return self._session.report()
        level = Level.ERROR if self._failure else Level.OK
        return HealthStatus(self._failure or "unconfigured", {}, {"status": "unconfigured"}, level)

    def _values_in_force(self) -> dict[str, Any]:
        session = self._session
        return {} if session is None else session.values_in_force()

    def _on_parameters(self, changes: dict[Setting, Any]) -> None:
        session = self._session
        live = {s.name: value for s, value in changes.items() if s.change is Change.LIVE}
        setup = [s.name for s in changes if s.name not in live]
        if setup and self._settings["lock_setup"]:
            raise InputError(f"{setup[0]} cannot be changed, as lock_setup is set")
        if setup and session is not None and session.loop.is_active:
            raise InputError(
                f"{setup[0]} cannot be changed while active: deactivate and clean up first"
            )
        if live and session is not None:
            previews = session.prepare(live)
            with self._lock:
                session.adopt()
                session.loop.varying.set(previews)
            self._inbox.wake()
        if setup and session is not None:
            _log.warning("%s will take effect after cleanup and configure", ", ".join(setup))

    def _autostart(self) -> None:
        """Both transitions run on one thread, so the second cannot overtake the first."""
        if self._subscribers is None and self._session is None:
            self.trigger_configure()
            # A simulated plant would wait for ever. On a testbed, the user can try again.
            self._has_given_up = bool(self._failure) and peers.PLANT in self._settings["wait_for"]
        with self._lock:
            if (session := self._session) is not None:
                self._subscribers = self._subscribers or peers.ExpectedSubscribers(
                    self, self._settings["wait_for"], session.readers()
                )
                if not self._subscribers.are_matched():
                    return
        self._starter.cancel()
        if session is not None and not session.loop.is_active:
            self.trigger_activate()

    def _refuse_invalid_transitions(self) -> None:
        """rclpy raises on a transition that the current state does not have."""
        service = self._service_change_state
        change_state = service.callback

        def guarded(request: Any, response: Any) -> Any:
            asked, machine = request.transition, self._state_machine
            valid = [transition[:2] for transition in machine.available_transitions]
            if any(asked.label == label if asked.label else asked.id == i for i, label in valid):
                return change_state(request, response)
            _log.warning(
                "refused the transition %s: the node is %s",
                *(asked.label or asked.id, machine.current_state[1]),
            )
            response.success = False
            return response

        service.callback = guarded
