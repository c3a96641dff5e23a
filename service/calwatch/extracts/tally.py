"""Counts what became of one feed's rows, a part at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.events.account import FeedAccount
from calwatch.events.inputs import Feed
from calwatch.events.times import DAY, LONG_AGO, NEVER, from_micros
from calwatch.feeds.wrong_clocks.strays import EventDays
from calwatch.formats.blocks import File
from calwatch.formats.file_events import FileEvents, NoEvent
from calwatch.wording.feeds.dates import scores_may_be_dates, taken_as_dates
from calwatch.wording.records import UNREAD

_BAD_ROWS_SHOWN = 10
_REASONS_SHOWN = 10


class FeedTally:
    """The counts of one feed's rows and events. Events after the time `until` are counted apart.

    An event is **listed** if some monitor lists its code or its model.
    """

    def __init__(self, feed: Feed, until: int, *, by_version: bool = False) -> None:
        """`by_version` says that some scores are chosen by their `model_version` too."""
        self.feed = feed
        self._of_scores = "model or version" if by_version else "model"
        self.latest: set[int] = set()
        """The two latest different times of events. The second shows whether the first is a stray."""
        self.days = EventDays()
        """When the events are, apart from retractions."""
        self._listed_days = EventDays()
        self.listed_strays = 0
        """How many listed events are dated far beyond all others."""
        self.has_only_utc_midnights = True
        """Whether every event so far is at midnight in UTC."""
        self._until = until
        self._first = NEVER
        self._read = FileEvents()
        """The sum of the parts, with none of their events or links, and only the first bad rows."""
        self._events = 0
        self._skipped = 0
        self._links = 0
        self._listed = 0
        self._later = 0
        self._listed_later = 0

    def add(self, part: FileEvents, listed_rows: NDArray[np.intp] | None = None) -> None:
        """Count a part of the feed's files. `listed_rows` are the rows of its events that are listed."""
        events = part.events
        without_events = replace(part, events=self._read.events, links=[], remnants=self._read.remnants)
        self._read = FileEvents.together([self._read, without_events])
        del self._read.skipped[_BAD_ROWS_SHOWN:]

        is_listed = np.zeros(len(events), bool)
        if listed_rows is not None:
            is_listed[listed_rows] = True
        is_later = events.time > self._until
        self._events += len(events)
        self._skipped += len(part.skipped)
        self._links += sum(not link.amendment for link in part.links)
        self._listed += int(np.count_nonzero(is_listed))
        self._later += int(np.count_nonzero(is_later))
        self._listed_later += int(np.count_nonzero(is_listed & is_later))

        times = events.time[~events.retracted]
        self.days.add(times)
        if self.has_only_utc_midnights:
            self.has_only_utc_midnights = not ((times[:1] % DAY).any() or (times % DAY).any())
        self._listed_days.add(events.time[is_listed])
        if len(times):
            self._first = min(self._first, int(times.min()))
            last = int(times.max())
            next_to_last = int(times.max(initial=LONG_AGO, where=times != last))
            candidates = {*self.latest, last, next_to_last} - {LONG_AGO}
            self.latest = set(sorted(candidates)[-2:])

    def leave_out_strays(self, end: int) -> None:
        """Count apart the events after the time `end`, which are dated far beyond all others."""
        self.listed_strays = self._listed_days.count_after(end)
        self.latest = {self.days.last_until(end)} - {LONG_AGO}

    @property
    def dates(self) -> dict[str, int]:
        """How many times were taken as dates, by their time of day."""
        return dict(sorted(self._read.dates.items()))

    @property
    def doubts(self) -> list[str]:
        """The warnings that some times may not mean what they were read as."""
        return sorted(self._read.doubts)

    def remarks(self, name: str) -> Iterator[str]:
        """Yield a line for the user about each kind of thing that was left out. `name` names the files."""
        yield from (f"skipped {problem}" for problem in self._read.skipped)
        if self._skipped:
            yield f"{name}: skipped {self._skipped:,} invalid row(s)"
        for reason, count in self._read.ignored_by_reason.items():
            # The settings asked for these to be left out, and the account counts them.
            if reason is not NoEvent.OF_NO_MONITOR:
                yield f"{name}: ignored {count:,} record(s) that {reason}"
        for fill_in, count in self.dates.items():
            yield f"{name}: {taken_as_dates(fill_in, count)}"
        if self._later:
            yield f"{name}: {self._later:,} event(s) after --as-of do not count"

    def account(self, paths: Sequence[File], counted: int) -> FeedAccount:
        """Return the account of the rows in `paths`. `counted` is how many listed events are left."""
        read = self._read
        kind = self._of_scores if self.feed == "predictions" else "code"
        details = Counter({f"rows that {reason}": count for reason, count in read.left_out.items()})
        for note, count in read.unread.items():
            details[f"records that {UNREAD[note.reason].what_they_are}"] += count
        details["records that merge patients or link encounters"] = self._links
        details[f"events whose {kind} is not listed"] = self._events - self._listed
        details["events after --as-of"] = self._listed_later
        details["events that are dated far beyond all others"] = self.listed_strays
        in_time = self._listed - self._listed_later - self.listed_strays
        details["events that are copies, replaced or retracted"] = in_time - counted
        return FeedAccount(
            feed=self.feed,
            first=from_micros(self._first) if self.latest else None,
            last=from_micros(max(self.latest)) if self.latest else None,
            rows=read.rows,
            skipped=self._skipped,
            ignored=read.left_out.total(),
            events=self._events,
            counted=counted,
            details={detail: count for detail, count in details.items() if count > 0},
            passed_over=len(read.passed_over),
            files=[_bare_name(path) for path in paths],
            dates=self.dates,
            skipped_for=_commonest(read.skipped_for),
        )


def doubt_about_scores(config: Config, tallies: Sequence[FeedTally]) -> list[str]:
    """Warn if the scores are all at midnight in UTC, and that stands for a date in the other feeds.

    `tallies` are in the order of `FEEDS`.
    """
    scores, *others = tallies
    block = config.inputs.predictions
    is_settled = any(source.dates_at for source in (block, block.file or block, *block.files))
    may_be_dates = scores.latest and scores.has_only_utc_midnights and not is_settled
    return (
        [scores_may_be_dates()]
        if may_be_dates and any("utc_midnight" in tally.dates for tally in others)
        else []
    )


def _bare_name(path: File) -> str:
    """Name a file or a folder without saying where on the machine it is, since reports are passed on."""
    return f"{path.name or '.'}/" if isinstance(path, Path) and path.is_dir() else path.name


def _commonest(reasons: Counter[str]) -> dict[str, int]:
    """Keep the commonest reasons, and count the rest together. Ties go by name."""
    ranked = sorted(reasons.items(), key=lambda item: (-item[1], item[0]))
    kept = dict(ranked[:_REASONS_SHOWN])
    if rest := sum(rows for _, rows in ranked[_REASONS_SHOWN:]):
        kept["other faults"] = rest
    return kept
