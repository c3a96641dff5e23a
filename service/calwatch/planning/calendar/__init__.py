"""The plan of a calendar chart: needless pages against delay, in a hospital that wanders."""
