"""What a monitor may look up while it charts, beyond the episodes that it is given."""

from collections.abc import Callable
from typing import TypeVar

from calwatch.feeds.health.counts import FeedCounts
from calwatch.monitoring.holes.account import FeedsSoFar
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.verdicts.alarms import ReadResults
from calwatch.results import KeptResults, Results

Stored = TypeVar("Stored")


class Lookups:
    """Reads the scores, the results and the feeds' counts for one call. Whatever is not given is empty."""

    def __init__(
        self,
        score_history: ScoreHistory | None = None,
        results: ReadResults | None = None,
        feeds: FeedsSoFar | None = None,
    ) -> None:
        self.score_history = score_history or ScoreHistory()
        self.has_read_results = False
        self._results = results
        self._counts = feeds.read_counts if feeds else None
        self._failure: Exception | None = None

    def results(self, since: int) -> KeptResults:
        """Read the results, as a `ReadResults` does."""
        self.has_read_results = True
        read = self._results
        return self._noting_failure(lambda: read(since)) if read else KeptResults(Results.none())

    def counts(self) -> FeedCounts:
        """Read all the feeds' counts that are kept."""
        return self._noting_failure(self._counts or FeedCounts)

    def has_raised(self, error: Exception) -> bool:
        """Whether an error came of reading what is stored, and so is no fault of the monitor's."""
        return error is self._failure or error is self.score_history.failure

    def _noting_failure(self, read: Callable[[], Stored]) -> Stored:
        try:
            return read()
        except Exception as error:
            self._failure = error
            raise
