"""The `disturbance_logger` executable: the node that learns the disturbances."""

import sys

from drnmpc_ros.ros.process import run_node


def main() -> int:
    return run_node("drnmpc_ros.nodes.logger_node:LoggerNode")


if __name__ == "__main__":
    sys.exit(main())
