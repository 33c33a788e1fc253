"""Feasibility restoration. Every inequality is soft, so only the dynamics can be infeasible."""

import numpy as np

from drnmpc_ros.solver.deadline import Deadline
from drnmpc_ros.solver.workspace import Workspace

# A simulation that strays this many scales from the iterate is a worse guess than the iterate.
_FARTHEST = 10.0


def restore_feasibility(workspace: Workspace, deadline: Deadline) -> None:
    """Close the defects by simulating the iterate's policy, and forget the multipliers.

    Where the simulation runs away, it goes on from the iterate's own state, and that defect stays.
    """
    workspace.kernels.tighten()
    constraints, header = workspace.prepared.problem.constraints, workspace.header
    old = workspace.iterate.copy()
    z, v, gains = old["z"].copy(), old["v"][:-1].copy(), np.nan_to_num(old["K"], posinf=0, neginf=0)
    for i in range(workspace.horizon):
        if deadline.is_near():
            break
        wanted = v[i] + gains[i] @ (z[i] - old["z"][i])
        v[i] = np.clip(wanted, constraints.input_lower, constraints.input_upper)
        reached = (
            workspace.prepared.model.f_p(z[i], v[i], workspace.parameters[i]).full().ravel()
            + header["offset"]
        )
        if (np.abs(reached - z[i + 1]) <= _FARTHEST * header["z_scale"]).all():
            z[i + 1] = reached
    workspace.start_from(z, v)
    workspace.linearise()
    workspace.kernels.evaluate()
