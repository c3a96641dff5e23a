"""Takes a monitor through episodes that were joined again, away from Redis, and writes its journal anew."""

from collections.abc import Iterable

from calwatch.config import MonitorConfig
from calwatch.episodes.episode import Episodes
from calwatch.monitoring import Progress, RunningMonitor
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.holes.account import FeedsSoFar
from calwatch.monitoring.replay import EPISODES_AT_ONCE
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.results import KeptResults
from calwatch.stream.store.monitors.journal import JournalWriter
from calwatch.stream.store.state import JournalProgress


class Recharting:
    """A monitor on its way through its past. Its alarms read the `score_history`, `results` and `feeds`."""

    def __init__(
        self,
        monitor: MonitorConfig,
        running: RunningMonitor,
        score_history: ScoreHistory,
        results: KeptResults,
        feeds: FeedsSoFar,
    ) -> None:
        self.running = running
        self.score_history = score_history
        self._results = results
        self._feeds = feeds
        self.progress = Progress()
        """All the points, alarms and refusals that it has come to."""
        self.journal_entries: list[bytes] = []
        self.journal_progress = JournalProgress()
        self.journal = JournalWriter(self.journal_progress, self.journal_entries.append, self._drop_entries)
        self.journal.before_episodes(running)
        self._charting = charting_of(monitor)

    def take(self, parts: Iterable[Episodes]) -> None:
        """Give the monitor its next rows, which are in time order."""
        for part in parts:
            for episodes in self._charting.in_parts(part, EPISODES_AT_ONCE):
                self.journal.before_episodes(self.running)
                self._note(self.running.update(episodes, self.score_history, self._read_results, self._feeds))
                self.journal.add_episodes(episodes)

    def restart(self, since: int | None) -> None:
        """Restart the monitor where it now stands."""
        self._note(self.running.restart(since, self.score_history, self._read_results, self._feeds))

    def _note(self, more: Progress) -> None:
        self.progress.points += more.points
        self.progress.alarms += more.alarms
        self.progress.explained |= more.explained
        self.progress.refused += more.refused

    def _read_results(self, since: int) -> KeptResults:
        return self._results

    def _drop_entries(self, count: int) -> None:
        del self.journal_entries[:count]
