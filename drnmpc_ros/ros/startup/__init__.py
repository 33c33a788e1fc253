"""Starting and supervising the nodes, for the launch files and `drnmpc run`."""
