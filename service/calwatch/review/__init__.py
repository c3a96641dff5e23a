"""From results to figures: how good a model is, for whom, and at what cost in alerts."""

from calwatch.review.figures import Figures
from calwatch.review.reviewing import review_monitor

__all__ = ["Figures", "review_monitor"]
