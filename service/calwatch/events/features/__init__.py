"""A model's logged inputs: how one value is held, and a table of them."""

from calwatch.events.features.table import FeatureTable

__all__ = ["FeatureTable"]
