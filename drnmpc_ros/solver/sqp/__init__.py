"""The parts of one SQP iteration: the QP, the line search, restoration and the back-off update."""
