"""The sums of some rows of a chart, which can be kept when the rows themselves are gone."""

from typing import NamedTuple, Self

from calwatch.charts.sample import Sample


class RowSums(NamedTuple):
    """What some rows add up to. With no arguments it stands for no rows."""

    episodes: int = 0
    observed: int = 0
    predicted: float = 0.0
    windows_at_risk: float = 0.0
    first: int | None = None
    """The time of the first row."""
    last: int | None = None
    """The time of the last row."""

    @classmethod
    def of(cls, rows: Sample | None, *, labels: bool) -> Self:
        """Sum up rows, whose predictions are risks or else a classifier's `labels`."""
        if not rows:
            return cls()
        return cls(
            episodes=rows.episode_count,
            observed=int(rows.outcome.sum()),
            predicted=float(rows.predicted(labels=labels).sum()),
            windows_at_risk=float(rows.windows_at_risk().sum()),
            first=int(rows.time[0]),
            last=int(rows.time[-1]),
        )
