"""The Wasserstein ball: worst cases, back-offs, the tube, and the radius from data."""
