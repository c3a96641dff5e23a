"""Studies of the default chart, on arrays."""
