"""One step at a time, in plain Python: the controller, the estimator and the plant."""
