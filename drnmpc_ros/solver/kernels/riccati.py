"""The Riccati recursion: for the feedback gains, and for each Newton system of the QP."""

from drnmpc_ros.ambiguity.backoff_kernels import back_off
from drnmpc_ros.compiled.algebra import solve, total
from drnmpc_ros.compiled.kernel import Struct, kernel


@kernel
def tighten(w: Struct) -> None:
    """Lines 3 and 4 of Algorithm 1: the gains along the iterate, then the back-offs."""
    P, K = w.Qf, w.fixed_gain
    for i in range(w.horizon - 1, -1, -1):
        stage = w.stages[i]
        A, B = stage.A, stage.B
        if w.uses_riccati:
            BtP = B.T @ P
            S = BtP @ A
            K = -solve(w.R + BtP @ B, S)
            P = w.Q + A.T @ (P @ A) + S.T @ K
            P = 0.5 * (P + P.T)
        w.iterate[i].K = K
        stage.closed_loop_transposed = (A + B @ K).T
    back_off(w)


@kernel
def factorise(w: Struct) -> bool:
    """Sweep the Hessian back, with each row's weight added. False if it is not definite."""
    P, last = w.Qf, w.stages[w.horizon]
    for r in range(last.end_row):
        C = w.limits[r].C
        P += C.T * (last.rows[r].weight * C)
    last.P = P
    for i in range(w.horizon - 1, -1, -1):
        stage = w.stages[i]
        Q, S, R = w.Q, 0.0 * w.fixed_gain, w.R
        if w.curvature:
            Q += w.curvature * stage.Hxx
            S += w.curvature * stage.Hux
            R += w.curvature * stage.Huu
        for r in range(stage.first_row, stage.end_row):
            weight, C, D = stage.rows[r].weight, w.limits[r].C, w.limits[r].D
            if weight:
                Q += C.T * (weight * C)
                S += D.T * (weight * C)
                R += D.T * (weight * D)
        A, B = stage.A, stage.B
        BtP = B.T @ P
        S += BtP @ A
        G = R + BtP @ B
        L = -solve(G, S)
        P = Q + A.T @ (P @ A) + S.T @ L
        P = 0.5 * (P + P.T)
        stage.G, stage.L, stage.P = G, L, P
    return 0 * total(total(P)) == 0


@kernel
def sweep_gradient(w: Struct, defects: float) -> None:
    """Sweep the gradient back, with each row's force added, and that share of the defects."""
    last = w.stages[w.horizon]
    p = last.q
    for r in range(last.end_row):
        p += last.rows[r].force * w.limits[r].C
    last.p = p
    for i in range(w.horizon - 1, -1, -1):
        stage = w.stages[i]
        q, g = stage.q, stage.r
        for r in range(stage.first_row, stage.end_row):
            q += stage.rows[r].force * w.limits[r].C
            g += stage.rows[r].force * w.limits[r].D
        p += (defects * stage.defect) @ w.stages[i + 1].P
        g += p @ stage.B
        p = q + p @ stage.A + g @ stage.L
        stage.p, stage.feedforward = p, -solve(stage.G, g)


@kernel
def newton_step(w: Struct) -> None:
    """Solve the factorised system: dz, dv, the costates, and the change of every row."""
    sweep_gradient(w, 1.0)
    dz = 0.0 * w.offset
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        dv = stage.L @ dz + stage.feedforward  # Zero at step N, which has no input.
        stage.dz, stage.dv = dz, dv
        for r in range(stage.first_row, stage.end_row):
            stage.rows[r].change = w.limits[r].C @ dz + w.limits[r].D @ dv
        if i < w.horizon:
            dz = stage.A @ dz + stage.B @ dv + stage.defect
            stage.costate = dz @ w.stages[i + 1].P + w.stages[i + 1].p
