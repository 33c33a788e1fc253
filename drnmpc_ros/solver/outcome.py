"""How a solve ends, as a code."""

from enum import Enum


class Outcome(str, Enum):
    """Why a solve, or a control step, ended as it did. Its members equal their strings."""

    CONVERGED = "converged"
    """The KKT conditions hold to `solver.tolerance`."""
    ONE_ITERATION = "one_iteration"
    """Real-time mode took its one iteration."""
    OUT_OF_ITERATIONS = "out_of_iterations"
    OUT_OF_TIME = "out_of_time"
    NOT_FINITE = "not_finite"
    """The model, an output or a back-off is not finite along the plan."""
    QP_FAILED = "qp_failed"
    STALLED = "stalled"
    """No step lowers the merit function, even after feasibility restoration."""
    LATE = "late"
    """The step was discarded, as it came too late to be applied."""
    INVALID_STATE = "invalid_state"

    def __init__(self, code: str) -> None:
        self.is_breakdown = code in ("not_finite", "qp_failed", "stalled")
        """Whether the iterate is spoilt, as opposed to finished or merely unfinished."""

    def __str__(self) -> str:
        return self.value
