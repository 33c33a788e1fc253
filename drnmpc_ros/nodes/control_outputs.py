"""The publishers of a configured controller."""

import math
from typing import Any

from drnmpc_ros.control.status import Step
from drnmpc_ros.messages import records, topics
from drnmpc_ros.problem.problem import Problem
from drnmpc_ros.ros import peers
from drnmpc_ros.ros.message_writer import MessageWriter
from drnmpc_ros.ros.publishing import advertise, flush, publish_numbers
from drnmpc_ros.runtime.step_record import StepRecord


class ControlOutputs:
    """The command, and what explains it: the step, the plan, the back-offs and the problem."""

    def __init__(
        self,
        node: Any,
        command: topics.Topic,
        writer: MessageWriter,
        wiring: dict[str, Any],
        plan_period: float,
    ) -> None:
        self._node, self._writer, self._wiring = node, writer, wiring
        self._plan_period, self._planned_at = plan_period, -math.inf
        self._has_commanded = False
        self._all = [
            advertise(node, topic)
            for topic in (command, topics.STEP, topics.PLAN, topics.BACKOFFS, topics.PROBLEM)
        ]
        self._command, self._step, self._plan, self._backoffs, self._problem = self._all

    def readers(self) -> dict[str, list[Any]]:
        """The publishers that each of our other nodes listens to."""
        return {
            peers.PLANT: [self._command],
            peers.MONITOR: [self._step],
            peers.RECORDER: list(self._all),
        }

    def send_command(self, record: StepRecord) -> None:
        self._command.publish(self._writer.write(record.command, record.time))
        self._has_commanded = True

    def send_details(self, record: StepRecord, step: Step | None) -> None:
        publish_numbers(self._step, records.encode_step(record))
        if not record.is_step or step is None or step.plan is None or step.status.is_failure:
            return
        if 0 <= record.elapsed - self._planned_at < self._plan_period - 1e-9:
            return
        self._planned_at, plan = record.elapsed, step.plan
        publish_numbers(self._plan, records.encode_plan(record.time, plan.z, plan.v))
        publish_numbers(
            self._backoffs, records.encode_backoffs(record.time, plan.backoff, plan.input_backoff)
        )

    def announce(self, revision: int, problem: Problem) -> None:
        """Publish a problem that is about to be in force."""
        text = records.encode_problem(
            records.ProblemRecord(revision, problem.document, self._wiring)
        )
        self._problem.publish(self._problem.msg_type(data=text))

    def flush(self) -> None:
        if self._has_commanded:
            flush([self._command, self._step])

    def close(self) -> None:
        self.flush()
        for publisher in self._all:
            self._node.destroy_publisher(publisher)
