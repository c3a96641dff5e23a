"""Where the HTTP server gets its answers."""

from typing import Protocol

from calwatch.config import MonitorConfig
from calwatch.events.health import Health
from calwatch.events.status import Status
from calwatch.monitoring.holes.records import FeedRecords
from calwatch.results import KeptResults


class StatusSource(Protocol):
    """The shared state. Calls may block, come from several threads, and raise `ServiceError`."""

    def status(self, *, charts: bool, only: str | None = None) -> Status:
        """Read every monitor, or the one that `only` names. It is cheap without the `charts`' points."""

    def status_json(self) -> str:
        """Write every monitor's status, with its charts, as JSON."""

    def results(self, monitor: MonitorConfig) -> KeptResults:
        """Read one monitor's results. No route may serve their rows."""

    def health(self) -> Health:
        """Read the health of the feeds and the service, and the raised alarms."""

    def records(self, span: tuple[int, int] | None = None) -> list[FeedRecords]:
        """Sum up each feed's account between two times or, with none, of late."""

    def alive(self) -> str | None:
        """Say why this worker is stuck, or return None if it is not. It must not block."""

    def ready(self) -> str | None:
        """Say why this worker is not ready, or return None if it is."""
