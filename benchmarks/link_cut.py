"""Cuts the link between the plant and the controller for 2 s, and checks what each side does.

Each runs in a network namespace that this script makes and removes. One virtual cable joins the
two, and leads nowhere else. Needs root, iproute2 and nftables.
"""

import argparse
import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from rosbags.highlevel import AnyReader

from drnmpc_ros.messages import records
from drnmpc_ros.ros.startup.bringup import NodeSpec
from drnmpc_ros.ros.startup.supervisor import command_line

BEFORE, CUT, AFTER = 6.0, 2.0, 8.0  # s; discovery may take 3 s of the first
TARGET, SAFE_INPUT, WATCHDOG = 0.5, 0.0, 0.5
ADDRESSES = {"controller": "198.18.0.1", "plant_sim": "198.18.0.2"}  # reserved for benchmarks
PARAMETERS = {
    "controller": {"autostart": True, "reference.state": [TARGET, 0.0]},
    "plant_sim": {"command_timeout": WATCHDOG},
}
DROP_ALL = """table netdev cut {
    chain inward { type filter hook ingress device cable priority 0; policy drop; }
}"""


class Host:
    """One node, and a recorder that sees what that side of the link sees."""

    def __init__(self, name, folder, cleanup):
        self.name, self.space = name, f"drnmpc-{os.getpid()}-{name}"
        self._folder, self._cleanup, self._processes = folder / name, cleanup, []
        (self._folder / "shm").mkdir(parents=True)
        subprocess.run(["ip", "netns", "add", self.space], check=True)
        cleanup.callback(subprocess.run, ["ip", "netns", "delete", self.space])

    def run(self, *words, text=None):
        subprocess.run(
            ["ip", "netns", "exec", self.space, *words], input=text, text=True, check=True
        )

    def connect(self):
        self.run("ip", "address", "add", f"{ADDRESSES[self.name]}/30", "dev", "cable")
        for device in ("lo", "cable"):
            self.run("ip", "link", "set", device, "up")

    def start(self):
        # A link takes up to a second to count as running, and Fast DDS looks for links only once.
        wait = "until ip link show cable | grep -q 'state UP'; do sleep 0.05; done"
        self.run("timeout", "10", "sh", "-c", wait)
        self._start("recorder", {"output": str(self._folder / "bag")})
        own = {"problem": "mass_spring", "wait_for": "recorder", **PARAMETERS[self.name]}
        self._start(self.name, own)

    def stop(self):
        for process in reversed(self._processes):
            process.terminate()
            process.wait(30)

    def log(self):
        return (self._folder / f"{self.name}.log").read_text()

    def recorded(self, topic, decode):
        with AnyReader([self._folder / "bag"]) as bag:
            wanted = [connection for connection in bag.connections if connection.topic == topic]
            messages = [bag.deserialize(raw, c.msgtype) for c, _, raw in bag.messages(wanted)]
        return [decode(message.data) for message in messages]

    def _start(self, name, parameters):
        (peer,) = (address for host, address in ADDRESSES.items() if host != self.name)
        variables = {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_STATIC_PEERS": peer,
            "ROS_DISCOVERY_SERVER": "",
            "ROS_DOMAIN_ID": "0",
        }
        # With one /dev/shm for both hosts, messages could go round the cable.
        own_memory = ["sh", "-c", 'mount --bind "$0" /dev/shm && exec "$@"', self._folder / "shm"]
        node = command_line(NodeSpec(name, "/", [], parameters), self._folder)
        with (self._folder / f"{name}.log").open("w") as log:
            process = subprocess.Popen(
                ["ip", "netns", "exec", self.space, *own_memory, *node],
                env={**os.environ, **variables},
                stderr=log,
            )
        self._processes.append(process)
        self._cleanup.callback(process.kill)


@contextlib.contextmanager
def lost_packets(hosts):
    for host in hosts:
        host.run("nft", "-f", "-", text=DROP_ALL)
    yield
    for host in hosts:
        host.run("nft", "flush", "ruleset")


@contextlib.contextmanager
def unplugged(hosts):
    hosts[1].run("ip", "link", "set", "cable", "down")
    yield
    hosts[1].run("ip", "link", "set", "cable", "up")


def experiment(fault):
    """Return when the link was cut and mended, the controller's steps and the plant's periods."""
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory()))
        controller, plant = hosts = [Host(name, folder, cleanup) for name in ADDRESSES]
        controller.run(
            *("ip", "link", "add", "cable", "type", "veth"),
            *("peer", "name", "cable", "netns", plant.space),
        )
        for host in hosts:
            host.connect()
        for host in hosts:
            host.start()
        deadline = time.monotonic() + 120
        while "[controller]: active" not in controller.log():
            if time.monotonic() > deadline:
                sys.exit(f"the controller did not start:\n{controller.log()}")
            time.sleep(0.1)
        time.sleep(BEFORE)
        with fault(hosts):
            cut = time.time()
            time.sleep(CUT)
            mended = time.time()
        time.sleep(AFTER)
        for host in hosts:
            host.stop()
        steps = controller.recorded("/step", records.decode_step)
        periods = plant.recorded("/injected", records.decode_injected)
        if not periods:
            sys.exit(f"the plant never got a command:\n{controller.log()}{plant.log()}")
        return cut, mended, steps, periods


def judge(cut, mended, steps, periods):
    """Return the figures of one experiment, and whether it went as it must."""

    def first(times, since):
        return min((t - since for t in times if t > since), default=np.inf)

    ends, inputs, _, states = map(np.array, zip(*periods, strict=True))
    is_safe = inputs[:, 0] == SAFE_INPUT
    planned = [step.time for step in steps if step.status in ("optimal", "relaxed")]
    silent = [step.time for step in steps if step.status == "silent"]
    figures = [
        first(silent, cut),
        first(ends[is_safe], cut),
        first(planned, mended),
        first(ends[~is_safe], mended),
        abs(states[-20:, 0].mean() - TARGET),
    ]
    was_controlling = first(planned, cut - 0.5) < 0.5
    stayed_safe = is_safe[(ends > cut + 1) & (ends < mended)].all()
    recovered = max(figures[2:4]) < AFTER / 2 and figures[4] < 0.15
    return figures, was_controlling and max(figures[:2]) < 1 and stayed_safe and recovered


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        sys.exit("this needs root, and the commands ip (iproute2) and nft (nftables)")
    print(
        "| Fault | Cut to safe input sent, s | Cut to safe input applied by the watchdog, s "
        "| Mended to new plan, s | Mended to command applied, s | Final error, m | Verdict |\n"
        "|---|---|---|---|---|---|---|"
    )
    verdicts = []
    for fault in (lost_packets, unplugged):
        figures, is_good = judge(*experiment(fault))
        verdicts.append(is_good)
        cells = [fault.__name__.replace("_", " "), *(f"{figure:.2f}" for figure in figures)]
        print("| " + " | ".join([*cells, "passed" if is_good else "FAILED"]) + " |", flush=True)
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
