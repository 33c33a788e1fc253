"""Other solvers, each given a problem's nominal part: the same model, cost and bounds."""
