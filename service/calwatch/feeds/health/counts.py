"""The account of the feeds' health: what came on each, by producer, kind and hour of event time.

Counts add up in any order, so the account does not depend on partitions or batches. It holds no patient id.
"""

import base64
import json
import zlib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic_core import CoreSchema, core_schema

from calwatch.episodes.timeline import steps_of
from calwatch.events.inputs import Feed
from calwatch.events.times import HOUR, LONG_AGO, NEVER
from calwatch.feeds.health.tallies import WORDS, HourlyTally

CountKind = Literal[
    "listed", "other", "heartbeat", "rejected", "dropped", "placeholder", "matched", "unmatched", "late"
]
"""What a record was. It is one of the first five, and a `listed` one may be counted under the rest too.

- `listed`: an accepted event with a code, or a model, that some monitor lists.
- `other`: a record that is known to have no listed code.
- `heartbeat`: a heartbeat, in the hour that it names.
- `rejected`: a record that is not valid, or could not be read as an event.
- `dropped`: a record that was left out because `missing` lists one of its values.
- `placeholder`: its patient's id has far too many patients' worth of events.
- `matched` and `unmatched`: its patient has, or has not, a prediction shortly before it.
- `late`: its time had closed when it came. It counts in the hour that the feed had reached by then.
"""


class Series(NamedTuple):
    """Records that are counted together."""

    feed: Feed
    producer: str
    """The match key of the producer's name, or "" for records that name none."""
    kind: CountKind
    code: str = ""
    """The label under which `feeds.profiles.tracked` has its listed code or model, or "" if none is known."""
    reason: str = ""
    """Why it was rejected or dropped. It has no value of the record's."""


class FeedCounts:
    """A tally for each series that has had a record."""

    def __init__(self, tallies: Mapping[Series, HourlyTally] | None = None) -> None:
        self.tallies = {series: tally for series, tally in (tallies or {}).items() if len(tally.hours)}

    @classmethod
    def together(cls, parts: Iterable["FeedCounts"]) -> Self:
        """Add up many counts. That is quicker than adding them one at a time."""
        by_series: dict[Series, list[HourlyTally]] = {}
        for part in parts:
            for series, tally in part.tallies.items():
                by_series.setdefault(series, []).append(tally)
        return cls({series: HourlyTally.together(tallies) for series, tallies in by_series.items()})

    def count(
        self, series: Series, times: NDArray[np.int64], patients: NDArray[np.uint64] | None = None
    ) -> None:
        """Count a record at each of these times. `patients` has a hash of each one's patient, if known."""
        if len(times):
            self._add_tally(series, HourlyTally.of(times, patients))

    def add(self, other: "FeedCounts") -> None:
        """Add the counts of more records."""
        for series, tally in other.tallies.items():
            self._add_tally(series, tally)

    def between(self, start: int, end: int) -> Self:
        """Return the counts from the hour of the time `start` up to, but not including, the hour of `end`."""
        hours = (start // HOUR, end // HOUR)
        return type(self)({series: tally.between(*hours) for series, tally in self.tallies.items()})

    def without(self, dropped: Collection[Series], start: int, end: int = NEVER) -> Self:
        """Drop what some series have `between` two times, and keep all that the others have."""
        cut = FeedCounts({series: tally for series, tally in self.tallies.items() if series in dropped})
        whole = FeedCounts({series: tally for series, tally in self.tallies.items() if series not in dropped})
        return self.together([whole, cut.between(LONG_AGO, start), cut.between(max(start, end), NEVER)])

    def of(
        self,
        feed: Feed,
        kinds: Collection[CountKind] | None = None,
        codes: Collection[str] | None = None,
        producer: str | None = None,
    ) -> Self:
        """Pick out some of a feed's series. None stands for all kinds, all codes or all producers."""
        return type(self)(
            {
                series: tally
                for series, tally in self.tallies.items()
                if series.feed == feed
                and (kinds is None or series.kind in kinds)
                and (codes is None or series.code in codes)
                and (producer is None or series.producer == producer)
            }
        )

    @property
    def records(self) -> int:
        """The records of all its series. Pick the kinds first, since a record may be counted under two."""
        return sum(int(tally.records.sum()) for tally in self.tallies.values())

    def pooled(self) -> HourlyTally:
        """Return one tally of all its series."""
        return HourlyTally.together(list(self.tallies.values()))

    def to_bytes(self) -> bytes:
        """Pack the counts. They are stored so, and a later release must be able to read this layout."""
        ordered = sorted(self.tallies.items(), key=lambda item: item[0])
        header = [[*series, len(tally.hours)] for series, tally in ordered]
        parts = [json.dumps(header).encode(), b"\n"]
        for _, tally in ordered:
            # The steps between hours are mostly 1, so those compress well.
            parts.append(steps_of(tally.hours).astype("<i8").tobytes())
            parts.append(tally.records.astype("<i8").tobytes())
            parts.append(tally.bits.astype("<u8").tobytes())
        return zlib.compress(b"".join(parts), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Undo `to_bytes`."""
        header, _, body = zlib.decompress(data).partition(b"\n")
        numbers = np.frombuffer(body, "<i8")
        tallies = {}
        for *fields, size in json.loads(header):
            steps, records = numbers[: 2 * size].reshape(2, size)
            bits = numbers[2 * size : (2 + WORDS) * size].view("<u8").reshape(size, WORDS)
            tallies[Series(*fields)] = HourlyTally(steps.cumsum(), records, bits)
            numbers = numbers[(2 + WORDS) * size :]
        return cls(tallies)

    def __bool__(self) -> bool:
        return bool(self.tallies)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FeedCounts) and self.tallies == other.tallies

    def __repr__(self) -> str:
        totals = {tuple(series): int(tally.records.sum()) for series, tally in self.tallies.items()}
        return f"FeedCounts({totals})"

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> CoreSchema:
        """Let a model hold counts, which its JSON then has as one text."""
        as_text = core_schema.plain_serializer_function_ser_schema(cls._to_text, when_used="json")
        return core_schema.no_info_plain_validator_function(cls._validated, serialization=as_text)

    def _to_text(self) -> str:
        return base64.b64encode(self.to_bytes()).decode() if self else ""

    @classmethod
    def _validated(cls, value: "FeedCounts | str") -> "FeedCounts":
        if isinstance(value, FeedCounts):
            return value
        return cls.from_bytes(base64.b64decode(value)) if value else cls()

    def _add_tally(self, series: Series, tally: HourlyTally) -> None:
        known = self.tallies.get(series)
        self.tallies[series] = tally if known is None else HourlyTally.together([known, tally])
