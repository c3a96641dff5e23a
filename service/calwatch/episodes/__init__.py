"""The join rules: pure functions of events and time. Start with `join.py`."""

from calwatch.episodes.pseudonyms import in_training_share

__all__ = ["in_training_share"]
