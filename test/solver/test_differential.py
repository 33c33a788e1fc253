"""Random hard problems: every success against independent KKT residuals, and against IPOPT.

`DRNMPC_DIFFERENTIAL=2000 pytest -s test/solver/test_differential.py` runs that many.
"""

import os
from collections import Counter

import pytest
from reference.hard_plants import outputs
from reference.hard_problems import general_problem, hard_problem
from reference.optimality import Program

from drnmpc_ros import solve

COUNT = int(os.environ.get("DRNMPC_DIFFERENTIAL", "48"))
PLANTS = 6 if COUNT < 200 else 36


@pytest.mark.parametrize("make", [hard_problem, general_problem])
def test_no_success_is_false_and_what_ipopt_solves_is_solved(make):
    tally, false, unsolved = Counter(), [], []
    for seed in range(COUNT):
        problem, *units = make(seed, PLANTS)
        solution = solve(problem)
        tally["relaxed" if solution.slack else str(solution.outcome)] += 1
        if solution.converged:
            feasibility, stationarity = Program(problem, *units, solution, outputs).kkt_residuals(
                solution
            )
            if feasibility > 1e-6 or stationarity > 1e-4:
                false.append((seed, feasibility, stationarity))
        # IPOPT has hard constraints and no back-offs. Without back-offs, slack counts as a miss.
        is_miss = not solution.converged or (solution.slack and not solution.radius)
        if (is_miss or COUNT >= 200) and Program(problem, *units, None, outputs).ipopt_succeeds():
            tally["solved by IPOPT"] += 1
            unsolved += [(seed, str(solution.outcome))] * bool(is_miss)
    print(dict(tally), "false:", false, "unsolved:", unsolved)
    assert false == []
    assert len(unsolved) <= 0.01 * tally["solved by IPOPT"]
    assert tally["converged"] > 0.7 * COUNT
