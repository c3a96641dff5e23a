"""Where the HTTP server gets its answers."""

from typing import Protocol

from calwatch.events.health import Health
from calwatch.events.status import Status


class StatusSource(Protocol):
    """The shared state. Calls may block, come from several threads, and raise `ServiceError`."""

    def status(self, *, charts: bool, only: str | None = None) -> Status:
        """Every monitor, or any of that name. It is cheap without `charts`, which are then left empty."""

    def health(self) -> Health:
        """The pipeline."""

    def alive(self) -> str | None:
        """None unless this worker is stuck, else the reason. It must not block."""

    def ready(self) -> str | None:
        """None if this worker is ready, else the reason."""
