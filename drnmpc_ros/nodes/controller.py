"""The `controller` executable: the lifecycle node that commands the plant."""

import sys

from drnmpc_ros.ros.process import run_node


def main() -> int:
    return run_node("drnmpc_ros.nodes.controller_node:ControllerNode")


if __name__ == "__main__":
    sys.exit(main())
