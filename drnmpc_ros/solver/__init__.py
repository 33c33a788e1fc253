"""Algorithm 1: linearisation, Riccati gains, back-offs and the QP."""
