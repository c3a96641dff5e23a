"""Gathers the rows that `calwatch export` writes."""

from collections.abc import Callable
from functools import partial

import pyarrow as pa
from threadpoolctl import threadpool_limits

from calwatch.cli.commands.results.sources import join_files
from calwatch.cli.files import say
from calwatch.cli.options import with_only
from calwatch.config import Config, MonitorConfig
from calwatch.errors import MonitorsFailedError
from calwatch.extracts.export import export_table
from calwatch.extracts.features.columns import stacked
from calwatch.extracts.recording import Recording
from calwatch.monitoring.replay import ReplayedResults
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.results import KeptResults
from calwatch.wording.review import NOT_WHOLE


class Export:
    """The rows of each monitor, or why it has none."""

    def __init__(self) -> None:
        self.failures: dict[str, str] = {}
        self._tables: list[pa.Table] = []

    def add_files(self, config: Config, recording: Recording) -> None:
        """Add every monitor's rows from a set of files."""

        def take(joined: ReplayedResults) -> None:
            if joined.failure:
                self.failures[joined.rules.monitor.name] = joined.failure
            else:
                self._add(joined.rules.monitor, lambda: joined.results, config)

        join_files(config, recording, take)

    def add_service(self, config: Config, only: str | None) -> None:
        """Add the service's rows of every monitor, or of the one that `only` names."""
        from calwatch.stream.admin.reader import Reader, connect

        redis, config = connect(config)
        reader = Reader(redis, config)
        with threadpool_limits(1):
            for monitor in with_only(config, only).monitors:
                self._add(monitor, partial(reader.results, monitor), config)

    def table(self) -> pa.Table:
        """Join the monitors' rows. Those of each are empty in the columns of groups and features it lacks.

        Raises `MonitorsFailedError` if every monitor has failed.
        """
        if not self._tables:
            raise MonitorsFailedError(self.failures)
        return stacked(self._tables)

    def _add(self, monitor: MonitorConfig, read: Callable[[], KeptResults], config: Config) -> None:
        with Attempt("reviewing") as exporting:
            kept = read()
            self._tables.append(export_table(kept, monitor, config))
            if kept.interruptions or (kept.rows.opened < kept.whole_from).any():
                say(f"warning: {monitor.name}: {NOT_WHOLE}")
        if exporting.failure:
            self.failures[monitor.name] = exporting.failure
