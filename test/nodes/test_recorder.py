import re
import resource
import shlex
import signal
import time
from collections import Counter
from pathlib import Path

import pytest
import yaml
from mcap.reader import make_reader
from ros_harness import LATCHED, wait_until
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore

from drnmpc_ros.bags.bag import open_bag
from drnmpc_ros.bags.definitions import describe_type
from drnmpc_ros.messages import records
from drnmpc_ros.messages.topics import Delivery
from drnmpc_ros.nodes.control_session import STOP_COMMANDS
from drnmpc_ros.nodes.recorder_node import SETTINGS
from drnmpc_ros.ros.publishing import message_class, qos

DOCS = (Path(__file__).parents[2] / "docs/recording.md").read_text()
Numbers = message_class("std_msgs/Float64MultiArray")


@pytest.fixture(scope="module")
def run(module_ros):
    """The first example of the docs: its bag, and its summary."""
    words = shlex.split(re.search(r"```bash\ndrnmpc (run .*)\n", DOCS)[1])
    summary = module_ros.drnmpc(*words, "--json", cwd=module_ros.folder).json()
    return module_ros.folder / words[-1], summary


def messages(bag):
    """By topic, as `rosbags` decodes them from the bag's own definitions."""
    with AnyReader([bag]) as reader:
        found = {connection.topic: [] for connection in reader.connections}
        for connection, _, data in reader.messages():
            found[connection.topic].append(reader.deserialize(data, connection.msgtype))
    return found


def salvaged(bag):
    with open_bag(bag) as opened:
        return opened.topics["/command"].count


def test_two_readers_and_the_metadata_count_what_was_published(run):
    bag, summary = run
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())["rosbag2_bagfile_information"]
    with (bag / metadata["relative_file_paths"][0]).open("rb") as stream:
        reader = make_reader(stream, validate_crcs=True)
        counts = Counter(channel.topic for _, channel, _ in reader.iter_messages())
        statistics = reader.get_summary().statistics
    listed = metadata["topics_with_message_count"]
    assert counts == Counter({t["topic_metadata"]["name"]: t["message_count"] for t in listed})
    assert counts == Counter({topic: len(found) for topic, found in messages(bag).items()})
    assert metadata["message_count"] == metadata["files"][0]["message_count"] == counts.total()
    first, last = statistics.message_start_time, statistics.message_end_time
    assert metadata["starting_time"] == {"nanoseconds_since_epoch": first}
    assert metadata["duration"] == {"nanoseconds": last - first}
    assert counts["/step"] == counts["/command"] == summary["steps"] + STOP_COMMANDS
    assert counts["/plan"] == counts["/backoffs"] == summary["steps"] <= counts["/state"]
    assert counts["/problem"] == counts["/samples"] + 1 > 1 and counts["/diagnostics"]
    assert counts["/injected"] == summary["periods"]


def test_a_lockstep_bag_replays_to_its_commands(run, module_ros):
    found = module_ros.drnmpc("replay", run[0], "--json").json()
    assert found["steps"] == run[1]["steps"] and found["max_difference"][0] < 1e-6


def test_a_bag_is_never_overwritten(run, module_ros):
    before = {file: file.read_bytes() for file in run[0].iterdir()}
    for process in (
        module_ros.start("recorder", {"output": str(run[0])}),
        module_ros.drnmpc("run", "--record", run[0]),
    ):
        assert process.wait() == 2 and "never overwritten" in process.log
    assert {file: file.read_bytes() for file in run[0].iterdir()} == before


def test_every_message_of_others_is_kept_whatever_its_type_and_delivery(ros):
    Odometry, String = message_class("nav_msgs/Odometry"), message_class("std_msgs/String")
    ros.publisher(String, "/robot/note", LATCHED).publish(String(data="before the start"))
    JointState = message_class("sensor_msgs/JointState")
    ros.publisher(JointState, "/robot/reference", LATCHED).publish(JointState(name=["goal"]))
    mapping = {"output": str(ros.folder / "bag"), "state.topic": "odom", "extra_topics": "note"}
    recorder = ros.start("recorder", mapping, "/robot")
    states = ros.publisher(Odometry, "/robot/odom", 1000, readers=1)
    commands = ros.publisher(Numbers, "/robot/command", qos(Delivery.ANY, 10), readers=1)
    for k in range(300):
        states.publish(Odometry(child_frame_id=str(k)))
        commands.publish(Numbers(data=[1.0]))
        time.sleep(0.002)
    assert states.wait_for_all_acked() and recorder.stop(signal.SIGTERM) == 0
    found = messages(ros.folder / "bag")
    assert [int(message.child_frame_id) for message in found["/robot/odom"]] == list(range(300))
    assert found["/robot/command"][-1].data.tolist() == [1]
    assert [message.data for message in found["/robot/note"]] == ["before the start"]
    assert [message.name for message in found["/robot/reference"]] == [["goal"]]


def test_a_kill_loses_only_what_is_not_flushed_yet(ros):
    bag = ros.folder / "bag"
    recorder = ros.start("recorder", {"output": str(bag)})
    commands = ros.publisher(Numbers, "/command", readers=1)
    (file,) = bag.iterdir()
    empty = file.stat().st_size
    for k in range(20):
        commands.publish(Numbers(data=[float(k)]))
    # Far too little to fill a chunk: only the timed flush brings it to the file.
    wait_until(lambda: file.stat().st_size > empty and salvaged(bag) == 20, "the flush", 30)
    assert recorder.stop(signal.SIGKILL) == -signal.SIGKILL
    assert salvaged(bag) == 20


def test_a_full_disk_stops_the_recording_and_not_the_control(ros):
    bag, reports = ros.folder / "bag", ros.diagnostics("/recorder")
    steps = ros.listen(Numbers, "/step")
    recorder = ros.start("recorder", {"output": str(bag)})
    # A limit on the size of its files fails a write just as a full disk does.
    resource.prlimit(recorder.pid, resource.RLIMIT_FSIZE, (60_000, 60_000))
    ros.start("controller", {"autostart": True, "wait_for": "recorder"})
    ros.start("plant_sim")
    assert recorder.wait() == 1
    assert "recording has stopped" in recorder.log and "Traceback" not in recorder.log
    wait_until(lambda: reports and reports[-1][0] == 2, "an error on /diagnostics", 30)
    seen = len(steps)
    wait_until(
        lambda: sum(records.decode_step(s.data).is_step for s in steps[seen:]) > 3, "control"
    )
    assert salvaged(bag) > 0


@pytest.mark.parametrize(
    "name",
    [
        "sensor_msgs/JointState",
        "nav_msgs/Odometry",
        "diagnostic_msgs/DiagnosticArray",
        "sensor_msgs/Image",
        "std_msgs/Float64MultiArray",
    ],
)
def test_definitions_hash_as_the_standard_ones_do(name):
    kind, _, digest = describe_type(message_class(name))
    assert digest == get_typestore(Stores.ROS2_JAZZY).hash_rihs01(kind)


def test_the_docs_list_the_parameters():
    table = DOCS[DOCS.index("| Parameter |") :].partition("\n\n")[0]
    assert set(re.findall(r"`([\w.]+)`", table)) == {setting.name for setting in SETTINGS}
