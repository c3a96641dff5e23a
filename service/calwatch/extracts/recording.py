"""What the files hold, as the join wants it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from calwatch.config import Config
from calwatch.episodes.facts import UNNAMED, Facts
from calwatch.episodes.links import Merges
from calwatch.episodes.selection import Selection
from calwatch.errors import InputError
from calwatch.events.account import FeedAccount
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import LONG_AGO, NEVER, format_time, micros
from calwatch.extracts.sorting import Sorter
from calwatch.extracts.tally import Tally
from calwatch.feeds.gaps import Gap
from calwatch.feeds.profiler import FeedProfiler
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.stops.files import shortfalls
from calwatch.formats.blocks import File, files_in, size_of
from calwatch.formats.file_events import FileEvents
from calwatch.formats.files import read_parts
from calwatch.progress import ShowProgress, silently
from calwatch.threads import read_ahead

Files = Mapping[Feed, Sequence[File]]
Say = Callable[[str], None]
OnReading = Callable[[Feed, FileEvents], None]


@dataclass(frozen=True)
class Recording:
    shares: Sequence[Facts]
    """The facts that stand, some whole patients at a time."""
    profiles: dict[Feed, FeedProfile]
    now: int
    merges: Merges
    gaps: list[Gap]
    """Where a file falls short. With `as_of`, which vouches for the files, these are only warnings."""
    feeds: list[FeedAccount]
    warnings: list[str]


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
    progress: ShowProgress = silently,
) -> Recording:
    """`on_reading` is given each part of the files. What is left out is said."""
    selection, until = Selection(config), NEVER if as_of is None else as_of
    sorter, links = Sorter(until), list[Facts]()
    profiles, tallies, warnings = dict[Feed, FeedProfile](), list[Tally](), list[str]()
    for feed, paths in every_feed(config, files).items():
        profiles[feed], tally, book = (profile := FeedProfile()), Tally(feed, until), selection.books[feed]
        profiler, size = (
            FeedProfiler(feed, book),
            sum(size_of(file) for path in paths for file in files_in(path)),
        )
        with progress(f"reading {feed}, bytes", size) as advance:
            for read in read_ahead(
                read_parts(paths, feed, config, skip_invalid=skip_invalid, on_read=advance)
            ):
                on_reading(feed, read)
                facts, rows = selection.facts(feed, read.events)
                profile.add(own := profiler.count(read.events, facts, rows))
                profile.sightings |= own.sightings
                profile.note_unread(read.unread)
                tally.add(read, rows[facts.code != UNNAMED])
                sorter.add(facts, rows if book.most_chosen() > 1 else None, own.named)
                links.append(selection.links(read.links)[0])
        profile.days = {name: days.until(until) for name, days in profile.days.items()}
        tallies.append(tally)
        for remark in tally.remarks(", ".join(map(str, paths))):
            say(remark)
        if sorter.end_feed():
            warnings.append(
                f"Events of several patients share one event_id among the {feed}, so only one of them "
                f"counts. If it is a placeholder, declare it under inputs.{feed}.missing, or set fields: "
                "{event_id: null}."
            )
    now = (
        _latest({time for each in tallies for time in each.latest}, config, warnings)
        if as_of is None
        else as_of
    )
    gaps = [gap for gap in shortfalls(config, profiles, now) if gap.feed in config.needed_feeds]
    if as_of is not None:
        warnings += [
            f"--as-of vouches for the files, but {gap.in_words}. If any {gap.feed} are missing, patients "
            "count as having had none: without --as-of, their episodes are left out."
            for gap in gaps
        ]
    linked = Facts.concat(links)
    shares, merges = sorter.shares(linked[linked.time <= until], progress)
    feeds = [
        each.account(sorter.counted[place]) for place, each in enumerate(tallies) if files.get(each.feed)
    ]
    return Recording(shares, profiles, now, merges, gaps if as_of is None else [], feeds, warnings)


def _latest(times: set[int], config: Config, warnings: list[str]) -> int:
    latest, *others = sorted(times, reverse=True) or [LONG_AGO]
    if others and latest - others[0] > micros(config.kafka.max_leap):
        warnings.append(
            f"now is taken to be {format_time(latest)}, but nothing else happens after "
            f"{format_time(others[0])}. If that date is mistyped, episodes have closed early: "
            "give --as-of."
        )
    return latest
