"""The `plant_sim` executable: a simulated plant."""

import sys

from drnmpc_ros.ros.process import run_node


def main() -> int:
    return run_node("drnmpc_ros.nodes.plant_node:PlantNode")


if __name__ == "__main__":
    sys.exit(main())
