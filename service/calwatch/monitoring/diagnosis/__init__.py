"""Finds where the extra cases of a change sit, and what moved at that time."""
