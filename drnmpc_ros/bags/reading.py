"""A bag to a `Recording`: whatever is there is read, and whatever is not is named."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from drnmpc_ros.bags import sources, tracks
from drnmpc_ros.bags.assembly import assemble
from drnmpc_ros.bags.bag import Bag, open_bag
from drnmpc_ros.bags.parts import Parts
from drnmpc_ros.bags.recording import Recording
from drnmpc_ros.bags.revisions import Revisions, same_plant
from drnmpc_ros.bags.scene.surroundings import add_scene_tracks
from drnmpc_ros.bags.statement import Statement
from drnmpc_ros.bags.states.estimates import with_estimates
from drnmpc_ros.bags.states.further_topics import FurtherTrack
from drnmpc_ros.bags.stored_topic import StoredTopic
from drnmpc_ros.errors import InputError
from drnmpc_ros.messages import topics
from drnmpc_ros.problem.problem import Problem


def read_recording(
    path: str | Path,
    problem: Problem | None = None,
    choices: sources.Choices | None = None,
    keep_documents: bool = False,
) -> Recording:
    """Read a bag. Nothing in it is run, and no file that it names is opened.

    `problem` lends its model to a bag that has its own problem for the same plant. Otherwise it
    says what the bag is about. `keep_documents` keeps what only a replay needs: the whole problems,
    and the previews. Raises `InputError` if there is nothing to show.
    """
    choices = choices or sources.Choices()
    with open_bag(path) as bag:
        prefix = sources.find_namespace(bag, choices.namespace)
        revisions = _read_revisions(bag, prefix, keep_documents)
        parts = Parts(bag, _statements(bag, revisions, problem), problem=problem)
        if revisions and same_plant(revisions.statements[0].model, parts.statements[0].model):
            parts.revisions = revisions
        recorded = revisions.parameters if revisions else {}
        parts.delay = _delay(choices.delay, recorded)
        _add_vector_tracks(parts, prefix, choices, recorded)
        _add_controller_tracks(parts, prefix, keep_documents)
        add_scene_tracks(parts, prefix, recorded)
        _fill(bag, list(parts.tracks.values()))
    with np.errstate(all="ignore"):
        recording = assemble(parts)
        if problem and problem.estimator and not len(recording.states):
            return with_estimates(recording, problem)
        return recording


def _read_revisions(bag: Bag, prefix: str | None, keep_documents: bool) -> Revisions | None:
    topic = _ours(bag, prefix, topics.PROBLEM)
    if topic is None:
        return None
    revisions = Revisions(topic, str(bag.path), keep_documents)
    _fill(bag, [revisions])
    return revisions if revisions.statements else None


def _statements(bag: Bag, revisions: Revisions | None, problem: Problem | None) -> list[Statement]:
    if problem is None and revisions:
        return revisions.statements
    if problem is None:
        raise InputError(
            " ".join([f"{bag.path}: does not hold its problem; give --problem.", *bag.warnings])
            + f" {sources.inventory(bag)}"
        )
    if revisions and same_plant(revisions.statements[0].model, problem.model):
        return [statement.with_model(problem.model) for statement in revisions.statements]
    if revisions:
        bag.warn(
            f"{problem.origin} has other states, inputs or dt than the bag's own problem, "
            "so the controller's records are left out."
        )
    return [Statement.of(problem)]


def _delay(chosen: float | None, recorded: dict[str, Any]) -> float:
    own = recorded.get("delay")
    if chosen is None:
        return float(own) if isinstance(own, int | float) and 0 <= own < 1e6 else 0.0
    return chosen


def _add_vector_tracks(
    parts: Parts, prefix: str | None, choices: sources.Choices, recorded: dict[str, Any]
) -> None:
    bag, statement, files = parts.bag, parts.statements[0], choices.msg_files
    model = statement.model
    if not parts.revisions:
        recorded = {key: value for key, value in recorded.items() if key.endswith(".topic")}
    for role, names in (("state", statement.measured_names), ("command", model.input_names)):
        frame = model if role == "state" and statement.has_dynamics else None
        source = sources.find_source(bag, role, names, prefix, choices, recorded, frame)
        if isinstance(source, str):
            parts.missing.append(source)
            continue
        timeouts = {name: each.timeout for name, each in source.further.items()}
        gaps = role == "state" and bool(statement.sensed_names)
        try:
            main = tracks.VectorTrack(source.topic, source.fields, model.dt, files, timeouts, gaps)
            parts.tracks |= {
                f"{role} {name}": FurtherTrack(each.topic, name, main.reader, files)
                for name, each in source.further.items()
            }
            parts.tracks[role], parts.sources[role] = main, source
        except InputError as error:
            parts.missing.append(f"The {role} cannot be read: {error}.")


def _add_controller_tracks(parts: Parts, prefix: str | None, keep_previews: bool) -> None:
    bag, model = parts.bag, parts.statements[0].model
    most = max(len(statement.constraints.with_margins) for statement in parts.statements)
    size = sum(part.stop - part.start for part in parts.statements[0].varying.values())
    makers = {
        topics.STEP: lambda topic: tracks.StepTrack(topic, model.nx, model.nu, size, keep_previews),
        topics.PLAN: lambda topic: tracks.PlanTrack(topic, model.nx),
        topics.BACKOFFS: lambda topic: tracks.BackoffTrack(topic, most),
    }
    absent = []
    other_plant = _ours(bag, prefix, topics.PROBLEM) and not parts.revisions
    for ours, make in makers.items():
        topic = _ours(bag, prefix, ours)
        if ours is topics.PLAN:  # Another package may have that name.
            topic = topic or _ours(bag, prefix, topics.OWN_PLAN)
        if topic:
            if not other_plant:
                parts.tracks[ours.name] = make(topic)
        else:
            absent.append(f"{prefix or '/'}{ours.name}")
    if absent:
        parts.missing.append(f"The controller's own topics are missing: {', '.join(absent)}.")
    if topic := _ours(bag, "", topics.DIAGNOSTICS):
        parts.tracks["diagnostics"] = tracks.DiagnosticsTrack(topic)


def _ours(bag: Bag, prefix: str | None, wanted: topics.Topic) -> StoredTopic | None:
    topic = None if prefix is None else bag.topics.get(prefix + wanted.name)
    if not (topic and topic.count and topic.type == wanted.type and topic.encoding == "cdr"):
        return None
    # Our types are the standard ones, whatever the bag claims that they hold.
    return StoredTopic(topic.name, topic.type, topic.encoding, count=topic.count)


def _fill(bag: Bag, collectors: list[tracks.Track]) -> None:
    by_topic: dict[str, list[tracks.Track]] = {}
    for track in collectors:  # one JointState may hold both the state and the effort
        by_topic.setdefault(track.topic.name, []).append(track)
    total = sum(bag.topics[name].count for name in by_topic)
    messages: Iterator[tuple[str, int, bytes]] = bag.messages(by_topic)
    shown = tqdm(messages, "reading", total, leave=False, disable=None, delay=1, unit_scale=True)
    for name, nanoseconds, data in shown:
        for track in by_topic[name]:
            track.take(nanoseconds * 1e-9, data)
    for track in collectors:
        for sentence in track.faults():
            bag.warn(sentence)
