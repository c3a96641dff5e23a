"""Finds the shifts in a feature history: when each began, where it is, and when it ended."""
