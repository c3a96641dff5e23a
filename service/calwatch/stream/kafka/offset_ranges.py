"""Offset ranges: unbroken stretches of a partition, which are what the agent is handed."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

NATIVE_HEADER = ("calwatch-format", b"native")
"""Marks a record as calwatch's own JSON, whatever format its topic is configured to have."""

Partition = tuple[str, int]
"""A topic, and the number of one of its partitions."""


class Bookmark(NamedTuple):
    """Where Redis stands in a partition."""

    offset: int | None
    """The next offset to store, or None if nothing of the partition is stored."""
    generation: str
    """It changes whenever the topic's offsets are set back: see `Keys.generation`."""

    @classmethod
    def of(cls, offset: bytes | None, generation: bytes | None) -> Self:
        """Make one from the values of the two keys in Redis, either of which may be missing."""
        return cls(int(offset) if offset else None, generation.decode() if generation else "")


class ConsumerRecord(Protocol):
    """What is read of a Kafka record, whichever client fetched it. The timestamp is in milliseconds."""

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
    """Whether it starts at the first offset that Kafka has, because Redis had none for the partition."""
    generation: str = ""
    """The generation of the bookmark from which the reading began."""

    def __repr__(self) -> str:
        # Faust logs the values of messages, and records hold patient ids.
        return f"OffsetRange({self.topic}[{self.partition}], {self.start} to {self.end})"
