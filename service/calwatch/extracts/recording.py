"""What the files hold, as the join wants it."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from calwatch.config import Config
from calwatch.episodes.facts import UNNAMED, Facts
from calwatch.episodes.links import Merges, settle
from calwatch.episodes.selection import Selection
from calwatch.episodes.versions import in_force, standing
from calwatch.errors import InputError
from calwatch.events.account import FeedAccount
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import LONG_AGO, NEVER, format_time, from_micros, micros
from calwatch.feeds.code_checks import UNREAD
from calwatch.feeds.endings import shortfalls
from calwatch.feeds.gaps import Gap
from calwatch.feeds.profiles import FeedProfile, FeedProfiler
from calwatch.formats import read_files
from calwatch.formats.contents import File
from calwatch.formats.file_events import FileEvents

Files = Mapping[Feed, Sequence[File]]
Say = Callable[[str], None]
OnReading = Callable[[Feed, FileEvents], None]

_BAD_ROWS_SHOWN = 10
_MOST_PATIENTS_OF_AN_ID = 2


@dataclass(frozen=True)
class Recording:
    facts: Facts
    """Those that stand."""
    profiles: dict[Feed, FeedProfile]
    now: int
    merges: Merges
    gaps: list[Gap]
    """Where a file falls short. With `as_of`, which vouches for the files, these are only warnings."""
    feeds: list[FeedAccount]
    warnings: list[str]


def read_feeds(
    config: Config, files: Files, as_of: int | None, skip_invalid: bool, say: Say
) -> Iterator[tuple[Feed, FileEvents]]:
    """Each given feed's events. What is left out is said."""
    for feed, paths in files.items():
        read = read_files(paths, feed, config, skip_invalid=skip_invalid)
        name = ", ".join(map(str, paths))
        for problem in read.skipped[:_BAD_ROWS_SHOWN]:
            say(f"skipped {problem}")
        if read.skipped:
            say(f"{name}: skipped {len(read.skipped):,} invalid row(s)")
        for reason, count in read.ignored_by_reason.items():
            say(f"{name}: ignored {count:,} record(s) that {reason}")
        if as_of is not None and (later := np.count_nonzero(read.events.time > as_of)):
            say(f"{name}: {later:,} event(s) after --as-of do not count")
        yield feed, read


def every_feed(config: Config, files: Files) -> Files:
    """Raises if a feed has no file although a monitor takes something from it."""
    for feed in FEEDS:
        if not files.get(feed) and (needing := [each.name for each in config.monitors if each.listed(feed)]):
            raise InputError(f"no file of {feed} is given, and the monitor {needing[0]!r} needs them")
    return {feed: files.get(feed, ()) for feed in FEEDS}


def read_recording(
    config: Config,
    files: Files,
    as_of: int | None,
    skip_invalid: bool,
    say: Say,
    on_reading: OnReading = lambda feed, reading: None,
) -> Recording:
    selection, until = Selection(config), NEVER if as_of is None else as_of
    parts, profiles, times, feeds, warnings = [], {}, [], [], list[str]()
    for feed, read in read_feeds(config, every_feed(config, files), as_of, skip_invalid, say):
        on_reading(feed, read)
        facts, rows = selection.facts(feed, read.events)
        profiles[feed] = profile = FeedProfiler(feed, selection.books[feed]).count(read.events, facts, rows)
        profile.note_unread(read.unread)
        profile.days = {name: days.until(until) for name, days in profile.days.items()}
        # Versions are settled first, because a correction may move an event across `as_of`.
        stands, links = standing(facts) & (facts.time <= until), selection.links(read.links)[0]
        parts += [facts if stands.all() else facts[stands], links[links.time <= until]]
        times.append(read.events.time[~read.events.retracted])
        if files.get(feed):
            feeds.append(_account(feed, read, facts, rows, parts[-2], until))
        warnings += _placeholders(feed, facts)
    now = _latest(np.concatenate(times), config, warnings) if as_of is None else as_of
    gaps = [gap for gap in shortfalls(config, profiles, now) if gap.feed in config.needed_feeds]
    if as_of is not None:
        warnings += [
            f"--as-of vouches for the files, but {gap.in_words}. If any {gap.feed} are missing, patients "
            "count as having had none: without --as-of, their episodes are left out."
            for gap in gaps
        ]
    facts, merges = settle(parts)
    return Recording(facts, profiles, now, merges, gaps if as_of is None else [], feeds, warnings)


def _account(
    feed: Feed, read: FileEvents, facts: Facts, rows: np.ndarray, stands: Facts, until: int
) -> FeedAccount:
    events, current = read.events, in_force(stands)
    is_named = np.zeros(len(events), bool)
    is_named[rows[facts.code != UNNAMED]] = True
    is_later = is_named & (events.time > until)
    # An event that is listed under several names is a fact for each.
    further = np.count_nonzero(facts.code != UNNAMED) - is_named.sum()
    counted = int(np.count_nonzero(current.code != UNNAMED))
    if further:
        fingerprints = facts.fingerprints()
        own = np.isin(fingerprints, current[current.code != UNNAMED].fingerprints())
        first = np.unique(fingerprints[own], return_index=True)[1]
        counted = len(np.unique(rows[own][first]))
    details = Counter({f"rows that {reason}": count for reason, count in read.left_out.items()})
    for note, count in read.unread.items():
        details[f"records that {UNREAD[note.reason].partition(';')[0]}"] += count
    details["records that merge patients or link encounters"] = len(read.links)
    details[f"events whose {'model' if feed == 'predictions' else 'code'} is not listed"] = int(
        (~is_named).sum()
    )
    details["events after --as-of"] = int(is_later.sum())
    details["events that are copies, replaced or retracted"] = int(is_named.sum() - is_later.sum() - counted)
    times = events.time[~events.retracted]
    first_time, last_time = (
        (from_micros(times.min()), from_micros(times.max())) if len(times) else (None, None)
    )
    return FeedAccount(
        feed=feed,
        first=first_time,
        last=last_time,
        rows=read.rows,
        skipped=len(read.skipped),
        ignored=read.left_out.total(),
        events=len(events),
        counted=counted,
        details=dict(+details),
        passed_over=len(read.passed_over),
    )


def _placeholders(feed: Feed, facts: Facts) -> list[str]:
    """A correction may move an event to another patient, but not to several."""
    own = facts[(facts.event_id != 0) & (facts.code != UNNAMED) & ~facts.retracted]
    ids = np.unique(np.column_stack([own.event_id, own.patient]), axis=0)[:, 0]
    if not len(ids) or np.unique(ids, return_counts=True)[1].max() <= _MOST_PATIENTS_OF_AN_ID:
        return []
    return [
        f"Events of several patients share one event_id among the {feed}, so only one of them counts. If it "
        f"is a placeholder, declare it under inputs.{feed}.missing, or set fields: {{event_id: null}}."
    ]


def _latest(times: np.ndarray, config: Config, warnings: list[str]) -> int:
    latest = int(times.max(initial=LONG_AGO))
    others = times[times != latest]
    if len(others) and latest - others.max() > micros(config.kafka.max_leap):
        warnings.append(
            f"now is taken to be {format_time(latest)}, but nothing else happens after "
            f"{format_time(others.max())}. If that date is mistyped, episodes have closed early: "
            "give --as-of."
        )
    return latest
