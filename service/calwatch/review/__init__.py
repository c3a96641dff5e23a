"""From results to figures: how good a model is, for whom, and at what cost in alerts."""
