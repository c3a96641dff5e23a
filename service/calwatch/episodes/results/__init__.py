"""What the two kinds of follow-up share in making results. `fixed/` and `continuous/` each have the rest."""

from calwatch.episodes.results.joined import ChartKeys, JoinedResults, chart_keys

__all__ = ["ChartKeys", "JoinedResults", "chart_keys"]
