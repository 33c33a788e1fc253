"""The structs that the kernels work on. Compiled code depends on nx and nu alone."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from drnmpc_ros.ambiguity.backoff_kernels import ball_layout
from drnmpc_ros.compiled.structs import struct


class Layout(NamedTuple):
    iterate: np.dtype[Any]
    row: np.dtype[Any]
    stage: np.dtype[Any]
    limit: np.dtype[Any]
    workspace: np.dtype[Any]


@cache
def layout(nx: int, nu: int) -> Layout:
    x, u, xx, xu, ux, uu = (nx,), (nu,), (nx, nx), (nx, nu), (nu, nx), (nu, nu)
    iterate = struct(z=x, v=u, K=ux)
    # One constraint row at one step.
    row = struct(
        backoff=float,
        extra=float,  # Added to the back-off that the kernel computes.
        excess=float,  # C z + D v + backoff − bound.
        mode=int,
        multiplier=float,
        merit_weight=float,
        # In a Newton system, the row's multiplier is force + weight · change.
        weight=float,
        force=float,
        change=float,
        # Interior point: excess + change + gap = slack, and headroom = penalty − multiplier.
        gap=float,
        slack=float,
        headroom=float,
        gap_step=float,
        slack_step=float,
        multiplier_step=float,
    )
    stage = struct(
        rows=row,
        first_row=int,  # Step 0 has no state rows, and step N has no others.
        end_row=int,
        z_ref=x,
        v_ref=u,
        # The model at the iterate.
        f=x,
        A=xx,
        B=xu,
        defect=x,
        q=x,
        r=u,
        # The Newton system: cost-to-go ½ dzᵀP dz + pᵀdz, and policy dv = L dz + feedforward.
        P=xx,
        p=x,
        L=ux,
        G=uu,
        feedforward=u,
        dz=x,
        dv=u,
        costate=x,  # The multiplier of this step's dynamics.
        merit_weight=x,
        z_start=x,
        v_start=u,
        closed_loop_transposed=xx,
        gramian=xx,
        # The second derivatives of costateᵀf.
        Hxx=xx,
        Hux=ux,
        Huu=uu,
    )
    # One constraint row, C z + D v ≤ bound − backoff, as all steps share it.
    limit = struct(
        C=x,
        D=u,
        stated_bound=float,
        bound=float,
        price=float,
        scale=float,
        penalty=float,
        stiffness=float,
        level=float,
        opposite=int,  # How many rows further on the row with −C and −D is, or 0. They share work.
        tail_above=x,  # The worst-case CVaR of w_j, and minus that of −w_j.
        tail_below=x,
        first_backoff=float,  # The exact value at step 1, or NaN to compute it as the others.
        hold=int,  # The step after which the back-off is held.
        uncapped=int,  # The step after which it must leave room for the reference.
    )
    workspace = struct(
        iterate=iterate,
        stages=stage,
        limits=limit,
        ball=ball_layout(nx),
        horizon=int,
        row_count=int,
        Q=xx,
        R=uu,
        Qf=xx,
        uses_riccati=int,
        fixed_gain=ux,
        offset=x,
        period=x,  # 2π for an angle, else 0.
        inverse_period=x,
        tolerance=float,
        price=float,
        least_z_scale=x,
        least_v_scale=u,
        least_cost_scale=float,
        z_scale=x,
        v_scale=u,
        cost_scale=float,
        measured=x,
        periods=int,
        cost=float,
        curvature=float,  # How much of Hxx, Hux and Huu the QP uses.
        length=float,
        start_merit=float,
        slope=float,
    )
    return Layout(iterate, row, stage, limit, workspace)
