"""Counts each monitor's scores and features by day as they arrive, so that they can be judged at once."""

from calwatch.stream.join.scoring.scores import count_scores

__all__ = ["count_scores"]
