"""The commands that read the results: `review` and `export`."""
