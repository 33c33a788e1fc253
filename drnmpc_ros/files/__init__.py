"""Text, YAML and tables as people save them, and the limits on their size."""
