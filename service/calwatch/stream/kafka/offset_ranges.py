"""Offset ranges: unbroken stretches of a partition, which are what the agent is handed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

NATIVE_HEADER = ("calwatch-format", b"native")
"""Marks a record as calwatch's own JSON, whatever format its topic is configured to have."""

Partition = tuple[str, int]


class Bookmark(NamedTuple):
    """Where Redis stands in a partition."""

    offset: int | None
    generation: str


class ConsumerRecord(Protocol):
    offset: int
    timestamp: int | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]]


@dataclass(frozen=True)
class OffsetRange:
    """All the records from offset `start` up to `end`.

    Offsets in it that have no record are transaction markers, aborted records, or were compacted away.
    """

    topic: str
    partition: int
    start: int
    end: int
    records: Sequence[ConsumerRecord]
    is_first: bool = False
    """It starts at the first offset that Kafka has, because Redis had none for the partition."""
    generation: str = ""
    """Of the stored offset from which reading began: see `Keys.generation`."""

    def __repr__(self) -> str:
        # Faust logs the values of messages, and records hold patient ids.
        return f"OffsetRange({self.topic}[{self.partition}], {self.start} to {self.end})"
