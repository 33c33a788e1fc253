"""A linear objective over cones, solved by Clarabel in this process or in one of its own."""

import os
import pickle
import subprocess
import sys
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from drnmpc_ros.arrays import Array


@dataclass(frozen=True, eq=False)
class ConicProgram:
    """min objectiveᵀx, with sides − matrix x in the cones."""

    matrix: sparse.csc_matrix
    sides: Array
    cones: list[tuple[str, int]]
    """Clarabel's name for each, and its size."""

    def solve(self, objective: Array) -> tuple[str, Array, float]:
        """Return Clarabel's status, x and the least value."""
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.presolve_enable = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
        cones = [getattr(clarabel, name)(size) for name, size in self.cones]
        no_quadratic = sparse.csc_matrix((len(objective), len(objective)))
        data = no_quadratic, objective, self.matrix, self.sides, cones, settings
        result = clarabel.DefaultSolver(*data).solve()
        return str(result.status), np.array(result.x), result.obj_val

    def solve_in_subprocess(self, objective: Array) -> tuple[str, Array, float]:
        """The same, without holding up other threads: Clarabel keeps the GIL while it sets up."""
        try:
            child = subprocess.run(
                [sys.executable, "-m", __name__],
                input=pickle.dumps((vars(self), objective)),
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                capture_output=True,
                check=True,
            )
            return pickle.loads(child.stdout)
        except (OSError, subprocess.CalledProcessError, pickle.UnpicklingError):
            return self.solve(objective)  # A late step is better than stale samples.


if __name__ == "__main__":
    fields, given = pickle.load(sys.stdin.buffer)
    pickle.dump(ConicProgram(**fields).solve(given), sys.stdout.buffer)
