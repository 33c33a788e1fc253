"""What the user states: the keys of the problem file, validated and immutable."""
