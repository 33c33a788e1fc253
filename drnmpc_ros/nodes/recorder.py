"""The `recorder` executable: writes a run to a rosbag2 folder."""

import sys

from drnmpc_ros.ros.process import run_node


def main() -> int:
    return run_node("drnmpc_ros.nodes.recorder_node:RecorderNode")


if __name__ == "__main__":
    sys.exit(main())
