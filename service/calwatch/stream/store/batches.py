"""A decoded range of offsets, as it waits in the inbox."""

import json
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel

from calwatch.episodes.facts import Facts
from calwatch.events.inputs import Feed
from calwatch.events.times import LONG_AGO
from calwatch.feeds.leaps import Stamped
from calwatch.feeds.profiles import FeedProfile
from calwatch.stream.store.packing import FACTS, pack_frames, unpack_frames

Vocabulary = dict[str, list[str]]
"""By the key of a feature, the texts of some of its categories."""


class Summary(BaseModel):
    """Where a batch came from, and what it held besides facts."""

    topic: str
    partition: int
    end: int
    """The offset after its range."""
    generation: str = ""
    """The topic's generation when the range was read: see `Keys.generation`."""
    is_cut: bool = False
    """Whether it is the first of its partition, and Kafka had already dropped earlier records."""
    written: int = LONG_AGO
    """When its last record was written."""
    senders: set[str] = set()
    """The match keys of its events' producers."""
    events: int = 0
    """How many of its events have a model or a code that some monitor names."""
    ignored: int = 0
    """How many other events it had, and valid records without any."""
    rejected: int = 0
    """How many of its records were not valid, and got a dead letter."""
    future_dated: int = 0
    """How many of those had a time in the future, on a topic that is dated in the present."""
    furthest_future: int = LONG_AGO
    """The latest of those times."""
    heartbeats: list[Stamped] = []
    profiles: dict[Feed, FeedProfile] = {}


@dataclass(frozen=True)
class Batch:
    """All that the join needs of one range of one partition. It holds no patient id."""

    summary: Summary
    times: NDArray[np.int64]
    """The time of every valid event but retractions, named or not, in the partition's order."""
    written: NDArray[np.int64]
    """For each of `times`, when its record was written."""
    facts: Facts
    offsets: NDArray[np.int64]
    """The offset of each fact's record."""
    vocabulary: Vocabulary = field(default_factory=dict)
    """Its categories that several patients have had. The facts themselves spell none."""

    def stamps(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Return the times of the events and then of the heartbeats, and when each was written."""
        heartbeats = np.array(self.summary.heartbeats, np.int64).reshape(-1, 2)
        return np.append(self.times, heartbeats[:, 0]), np.append(self.written, heartbeats[:, 1])

    def with_stamps(self, is_kept: NDArray[np.bool_]) -> Self:
        """Return a copy that has only the marked ones of its `stamps`. It has all the facts."""
        of_events, of_heartbeats = np.split(is_kept, [len(self.times)])
        heartbeats = list(compress(self.summary.heartbeats, of_heartbeats))
        summary = self.summary.model_copy(update={"heartbeats": heartbeats})
        return replace(self, summary=summary, times=self.times[of_events], written=self.written[of_events])

    def to_bytes(self) -> bytes:
        """Pack the batch for the inbox. A later release must be able to read this layout."""
        arrays = (array.astype("<i8").tobytes() for array in (self.times, self.written, self.offsets))
        frames = [self.summary.model_dump_json().encode(), FACTS.pack(self.facts), *arrays]
        if self.facts.features.keys:
            frames.append(json.dumps([self.facts.features.keys, self.vocabulary]).encode())
        return pack_frames(*frames)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        summary, packed, *frames = unpack_frames(data)
        times, written, offsets = (np.frombuffer(array, "<i8") for array in frames[:3])
        feature_keys, vocabulary = json.loads(frames[3]) if frames[3:] else ((), {})
        facts = FACTS.unpack(packed, feature_keys=feature_keys)
        return cls(Summary.model_validate_json(summary), times, written, facts, offsets, vocabulary)
