"""The four nodes. Each converts a message, calls plain Python, and publishes."""
