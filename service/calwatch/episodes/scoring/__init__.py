"""Whose scores a monitor reads, and which of a challenger's goes with an episode."""
