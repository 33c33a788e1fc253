"""`python -m drnmpc_ros` is the `drnmpc` command."""

import sys

from drnmpc_ros.cli.main import main

sys.exit(main())
