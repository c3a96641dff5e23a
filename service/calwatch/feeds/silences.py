"""The earlier name of `stops/sources.py`."""

from calwatch.feeds.stops.sources import Silence, in_words

__all__ = ["Silence", "in_words"]
