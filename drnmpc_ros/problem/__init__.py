"""What the user states: the problem file, the model, samples and logs."""
