"""A recording as one table: each state, with the command and the step in force from then on."""

from pathlib import Path

import numpy as np

from drnmpc_ros.analysis.plain_data import write_columns
from drnmpc_ros.analysis.report.violations import adaptive_margins
from drnmpc_ros.bags.recording import Recording
from drnmpc_ros.learning.parameter_columns import parameter_columns
from drnmpc_ros.learning.series import Series
from drnmpc_ros.messages.records import STATUSES

_STEP_FIELDS = ("solve_time", "latency", "slack", "radius", "sample_count")


def export_csv(recording: Recording, path: str | Path) -> None:
    """Without states, there is a row for each command."""
    model, steps, starts = recording.statement.model, recording.steps, recording.command_starts()
    times = recording.states.times if len(recording.states) else starts
    columns = [("time", np.round(times, 6))]
    if len(recording.states):
        columns += zip(model.state_names, recording.states.values.T, strict=True)
    just_after = times + 1e-4 * model.dt
    if len(recording.commands):
        commands = Series(starts, recording.commands.values).held_at(just_after)
        columns += zip(model.input_names, commands.T, strict=True)
    if len(steps):
        rows = np.searchsorted(starts, just_after, side="right") - 1

        def held(values: np.ndarray) -> np.ndarray:
            return np.where(rows < 0, np.nan, values[rows])

        columns.append(("status", held(np.array(STATUSES, object)[steps["status"].astype(int)])))
        columns += [(name, held(steps[name])) for name in _STEP_FIELDS]
        for name, values in zip(model.state_names, steps["reference"].T, strict=True):
            columns.append((f"reference of {name}", held(values)))
        for name, values in adaptive_margins(recording).items():
            columns.append((f"adaptive margin of {name}", held(values)))
        statement = recording.statement
        for names, table in (
            (statement.output_names, steps["outputs"]),
            (parameter_columns(statement.varying), steps["parameters"]),
        ):
            # The safe input after a stop or a time-out has neither.
            known = np.isfinite(table).any(axis=1)
            last = Series(starts[known], table[known]).held_at(just_after)
            columns += zip(names, last.T, strict=False)
    write_columns(path, columns)
