"""The leader's proof of work. It is written only when all is well, so every kind of stall lets it age."""

from typing import Self

from pydantic import BaseModel


class Pulse(BaseModel):
    """Times are by the wall clock."""

    at: float
    """When Kafka last answered, every partition with records to read had moved, and the join had run."""
    since: float
    """When the last stall ended. All workers name the next stall by it."""
    asked_at: float = 0
    unread: list[tuple[str, int]] = []
    """The partitions that had not moved at `asked_at`."""

    @classmethod
    def of(cls, text: bytes | None) -> Self | None:
        return cls.model_validate_json(text) if text else None
