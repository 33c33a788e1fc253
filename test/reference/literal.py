"""Algorithm 1 as the paper prints it: a whole nonlinear program between two sets of back-offs."""

from types import SimpleNamespace

import casadi as ca
import numpy as np

from reference.lemma_one import worst_means


def gains(problem, A, B):
    if problem.feedback.mode != "riccati":
        return [problem.feedback.gain] * problem.horizon
    cost, P, K = problem.cost, problem.cost.Qf, []
    for A_i, B_i in zip(A[::-1], B[::-1], strict=True):
        K.insert(0, -np.linalg.solve(cost.R + B_i.T @ P @ B_i, B_i.T @ P @ A_i))
        P = cost.Q + K[0].T @ cost.R @ K[0] + (A_i + B_i @ K[0]).T @ P @ (A_i + B_i @ K[0])
    return K


def directions(row, closed_loop, step):
    """How w_0 … w_{step−1} enter row · e_step."""
    for m in range(step - 1, -1, -1):
        yield row
        row = row @ closed_loop[m]


def backoffs(problem, closed_loop, K):
    """Of the state rows at steps 1..N, and of the input rows at steps 0..N−1."""
    N, constraints = problem.horizon, problem.constraints
    state, inputs = np.zeros((N, len(constraints.state))), np.zeros((N, len(constraints.input)))
    terms = []
    for i in range(N):
        for r, row in enumerate(constraints.state.F):
            terms += [(state, i, r, a) for a in directions(row, closed_loop, i + 1)]
        for r, row in enumerate(constraints.input.F):
            terms += [(inputs, i, r, a) for a in directions(row @ K[i], closed_loop, i)]
    ambiguity = problem.ambiguity
    values = worst_means(np.array([term[3] for term in terms]), ambiguity, ambiguity.radius)
    for (table, i, r, _), value in zip(terms, values, strict=True):
        table[i, r] += value
    return state, inputs


def nominal_program(problem):
    """The tightened program, as a function of the back-offs."""
    N, model, constraints, cost = problem.horizon, problem.model, problem.constraints, problem.cost
    opti = ca.Opti()
    z, v = opti.variable(model.nx, N + 1), opti.variable(model.nu, N)
    state = opti.parameter(N, len(constraints.state))
    inputs = opti.parameter(N, len(constraints.input))
    z_ref, v_ref = problem.reference.window(0, N + 1)
    total = ca.bilin(cost.Qf, z[:, N] - z_ref[N])
    opti.subject_to(z[:, 0] == problem.initial_state)
    for i in range(N):
        total += ca.bilin(cost.Q, z[:, i] - z_ref[i]) + ca.bilin(cost.R, v[:, i] - v_ref[i])
        opti.subject_to(z[:, i + 1] == model.f_d(z[:, i], v[:, i]))
        change = v[:, i] - (v[:, i - 1] if i else problem.safety.safe_input)
        for rows, value, backoff in (
            (constraints.state, z[:, i + 1], state[i, :].T),
            (constraints.input, v[:, i], inputs[i, :].T),
            (constraints.input_change, change, 0),
        ):
            if len(rows):
                opti.subject_to(rows.F @ value + backoff <= rows.f)
    opti.minimize(total)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False, "expand": True}, options)
    opti.set_initial(z, np.tile(problem.initial_state, (N + 1, 1)).T)

    def solve(state_backoff=0, input_backoff=0):
        for parameter, value in ((state, state_backoff), (inputs, input_backoff)):
            if parameter.numel():
                opti.set_value(parameter, value)
        found = opti.solve()
        opti.set_initial(found.value_variables())
        plan = [np.reshape(found.value(each), each.shape).T for each in (z, v)]
        return SimpleNamespace(z=plan[0], v=plan[1], cost=found.value(total))

    return solve


def solve_literally(problem):
    program = nominal_program(problem)
    plan = program()
    for _ in range(60):
        _, A, B = zip(*map(problem.model.linearise, plan.z, plan.v), strict=True)
        K = gains(problem, A, B)
        tightening = backoffs(problem, [a + b @ k for a, b, k in zip(A, B, K, strict=True)], K)
        last, plan = plan, program(*tightening)
        if np.abs(plan.v - last.v).max() < 1e-7:
            plan.K, (plan.backoff, plan.input_backoff) = np.array(K), tightening
            return plan
    raise AssertionError("the literal reference did not converge")
