"""Reads the files of all the feeds into a `Recording`: facts that are ready to be joined, and an account."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime

import pyarrow as pa

from calwatch.config import Config
from calwatch.episodes.amendments.rows import AMENDMENT
from calwatch.episodes.facts import UNNAMED, Facts
from calwatch.episodes.links import Merges
from calwatch.episodes.scoring.takeovers import Takeovers
from calwatch.episodes.selection import Selection
from calwatch.episodes.versions import in_force
from calwatch.errors import InputError
from calwatch.events.account import FeedAccount
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import HOUR, LONG_AGO, NEVER, from_micros
from calwatch.extracts.absences import Absences
from calwatch.extracts.endings.ending import SIGNS_OF_A_CALENDAR, ExtractEnd, counts_from_one_origin
from calwatch.extracts.endings.followed import Followed
from calwatch.extracts.endings.silences import that_can_matter
from calwatch.extracts.features.categories import CategoryTexts
from calwatch.extracts.tally import FeedTally, doubt_about_scores
from calwatch.feeds.counting import FeedCounter
from calwatch.feeds.delays.extracts import RecordedDelays, uncoded_ends
from calwatch.feeds.delays.labels import delay_labels
from calwatch.feeds.extracts import gaps_of, holes_in
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.patients.census import Census
from calwatch.feeds.patients.listed import CodeIndex
from calwatch.feeds.patients.placeholders import Placeholder
from calwatch.feeds.patients.stays import count_placements
from calwatch.feeds.profiler import FeedProfiler
from calwatch.feeds.profiles import FeedProfile, left_out_of_lists
from calwatch.feeds.stops.files import shortfalls
from calwatch.findings.gaps import Gap
from calwatch.findings.holes import Hole
from calwatch.formats.blocks import File, size_of
from calwatch.formats.file_events import FileEvents
from calwatch.formats.files import read_parts
from calwatch.formats.folders.listing import files_in
from calwatch.memory import give_back_memory
from calwatch.monitoring.sorting import Sorter
from calwatch.progress import ShowProgress, silently
from calwatch.threads import read_ahead
from calwatch.wording.feeds.absences import taken_over
from calwatch.wording.gaps import gap_in_words

Files = Mapping[Feed, Sequence[File]]
"""The files and folders of each feed."""
Say = Callable[[str], None]
"""Takes a remark for the user."""
OnReading = Callable[[Feed, FileEvents], None]
"""Takes each part of a feed's files as it is read, while it still has the patients' ids."""


@dataclass(frozen=True)
class Recording:
    """All that the monitors need from a set of files."""

    shares: Sequence[Facts]
    """The facts, without copies or replaced versions, in shares that each hold some whole patients."""
    profiles: dict[Feed, FeedProfile]
    """What each feed carried."""
    now: int
    """The time up to which the files are taken to be complete."""
    merges: Merges
    """The patients that were merged into others."""
    gaps: list[Gap]
    """Where a feed ends early or has a hole. `as_of` vouches for the files, and turns these into warnings."""
    feeds: list[FeedAccount]
    """What became of the rows of each feed that had a file."""
    warnings: list[str]
    counts: FeedCounts
    """The account of the feeds' health, up to `now`."""
    holes: list[Hole]
    """Those that the account shows. `as_of` turns a whole feed's silence into a warning."""
    placeholders: list[Placeholder]
    """The ids that are taken for placeholders at the files' end."""

    @property
    def as_of(self) -> datetime | None:
        """`now` as a report shows it, or None if no time was given and the files have no event."""
        return None if self.now == LONG_AGO else from_micros(self.now)


def read_recording(
    config: Config,
    files: Files,
    as_of: int | None,
    skip_invalid: bool,
    say: Say,
    on_reading: OnReading = lambda feed, reading: None,
    progress: ShowProgress = silently,
) -> Recording:
    """Read the files, or raise `InputError` for a feed that is needed and has none, or for a bad row.

    Events after the time `as_of` do not count. Without it, the files are taken to be complete up to their
    latest event that is no stray. With `skip_invalid` bad rows are counted and left out, and `say` is told of
    all that is.
    """
    _require_needed_feeds(config, files)
    selection = Selection(config)
    until = NEVER if as_of is None else as_of
    sorter = Sorter(until, selection.scorers.shadow_codes)
    links: list[Facts] = []
    profiles: dict[Feed, FeedProfile] = {}
    tallies: list[FeedTally] = []
    warnings: list[str] = []
    recorded = {feed: RecordedDelays(delay_labels(config.monitors, feed)) for feed in FEEDS}
    absences = Absences(config)
    categories = CategoryTexts()

    def read_feed(feed: Feed, paths: Sequence[File]) -> tuple[FeedProfile, FeedTally]:
        book = selection.books[feed]
        profiler = FeedProfiler(feed, selection)
        counter = FeedCounter(feed, selection, config.key)
        counts: list[FeedCounts] = []
        profile = FeedProfile()
        tally = FeedTally(feed, until, by_version=selection.scorers.have_versions)
        size = sum(size_of(file) for path in paths for file in files_in(path))
        with progress(f"reading {feed}, bytes", size) as advance:
            parts = read_parts(paths, feed, config, skip_invalid=skip_invalid, on_read=advance)
            for part in read_ahead(parts):
                on_reading(feed, part)
                facts, rows = selection.facts(feed, part.events)
                facts = categories.taken_from(facts)
                absences.add(feed, part.presence, facts)
                part_profile = profiler.count(part.events, facts, rows)
                profile.add(part_profile)
                profile.sightings |= part_profile.sightings
                profile.note_unread(part.unread)
                counts.append(counter.of_events(part.events, facts, rows))
                counts.append(counter.of_remnants(part.remnants))
                recorded[feed].add(facts)
                tally.add(part, rows[facts.code != UNNAMED])
                has_several = book.most_chosen() > 1 or bool((rows[1:] == rows[:-1]).any())
                sorter.add(facts, rows if has_several else None, part_profile.named)
                deaths, _ = selection.deaths(feed, part.events)
                if len(deaths):
                    sorter.add(deaths, None, set())
                linked, _ = selection.links(part.links)
                links.append(linked[linked.code != AMENDMENT])
                if len(links[-1]) < len(linked):
                    sorter.add(linked[linked.code == AMENDMENT], None, set())
        profile.counts = FeedCounts.together(counts)
        return profile, tally

    # 1. Read each feed, and sort its facts on disk.
    for feed in FEEDS:
        paths = files.get(feed, ())
        profiles[feed], tally = read_feed(feed, paths)
        tallies.append(tally)
        absences.require_cohorts()
        for remark in tally.remarks(", ".join(map(str, paths))):
            say(remark)
        warnings += tally.doubts
        takeovers = Takeovers()
        has_placeholder = sorter.end_feed(takeovers if feed == "predictions" else None)
        if count := takeovers.if_many(profiles[feed].events):
            warnings.append(taken_over(count))
        if has_placeholder:
            warnings.append(
                f"Events of several patients share one event_id among the {feed}, so only one of them "
                f"counts. If it is a placeholder, declare it under inputs.{feed}.missing, or set fields: "
                "{event_id: null}."
            )

    # Arrow keeps the memory that it has parsed in, which for a wide file is much, and the join cannot use it.
    pa.default_memory_pool().release_unused()
    give_back_memory()

    remarks, left_out = absences.left_out(selection.features_over_the_limit)
    for remark in remarks:
        say(remark)
    warnings += absences.warnings() + left_out

    warnings += doubt_about_scores(config, tallies)

    # 2. Decide how far the files go.
    by_feed = {tally.feed: tally for tally in tallies}
    end = None
    if as_of is None:
        end = ExtractEnd.of(config, by_feed)
        sorter.until = end.until
    now = end.now if end else until
    for profile in profiles.values():
        profile.days = {label: days.until(sorter.until) for label, days in profile.days.items()}

    # 3. Apply the links, and share the patients out. Only then is it known how many events count.
    all_links = Facts.concat(links)
    census = Census(config)
    shares, merges = sorter.shares(all_links[all_links.time <= sorter.until], progress, census.add)
    shares.spellings = categories.shared()
    profiles["outcomes"].note_unread(left_out_of_lists(sorter.codes_in_doubt, config.monitors))
    counted = census.result(shares.of_patient, now)
    for feed, profile in profiles.items():
        profile.counts.add(counted.counts.of(feed))
    placements = {feed: profile.placements for feed, profile in profiles.items()}
    for share in shares if sorter.has_facts_by_stay else ():
        count_placements(placements, CodeIndex(config).of_feed, in_force(share), sorter.owners)
    accounts = [
        tally.account(files[tally.feed], sorter.counted[index])
        for index, tally in enumerate(tallies)
        if files.get(tally.feed)
    ]

    followed = Followed(config, shares)
    if end:
        warnings += end.warnings(followed, last_link=int(all_links.time.max(initial=LONG_AGO)))

    # 4. Find where any feed falls short. As in the service, each is judged only as far as it is known to go.
    counts = FeedCounts.together(profile.counts for profile in profiles.values())
    counts = counts.between(LONG_AGO, now + HOUR)
    ends = {tally.feed: max(tally.latest, default=LONG_AGO) if as_of is None else as_of for tally in tallies}
    gaps = [gap for gap in shortfalls(config, profiles, now) if gap.feed in config.needed_feeds]
    holes = holes_in(config, counts, profiles, ends, gaps)
    if counts_from_one_origin(config, by_feed["predictions"].days):
        gaps = [gap for gap in gaps if gap.cause == "ended_early"]
        holes = [hole for hole in holes if hole.cause not in SIGNS_OF_A_CALENDAR]
    gaps = that_can_matter(gaps, followed)
    for feed, profile in profiles.items():
        profile.delays = recorded[feed].delays(now)
        taken_at = recorded[feed].recorded_through()
        holes += uncoded_ends(config, feed, profile.delays, counts, taken_at, now)
    if as_of is not None:
        silences = gaps_of([hole for hole in holes if hole.cause == "hole"], config, now)
        gaps += that_can_matter(silences, followed)
        warnings += [
            f"--as-of vouches for the files, but {gap_in_words(gap, config.zone)}. If any {gap.feed} are "
            "missing, patients count as having had none: without --as-of, their episodes are left out."
            for gap in gaps
        ]
        gaps = []
        holes = [hole for hole in holes if hole.cause != "hole"]
    return Recording(
        shares, profiles, now, merges, gaps, accounts, warnings, counts, holes, counted.placeholders
    )


def _require_needed_feeds(config: Config, files: Files) -> None:
    for feed in FEEDS:
        needed_by = [monitor.name for monitor in config.monitors if monitor.listed(feed)]
        if needed_by and not files.get(feed):
            raise InputError(f"no file of {feed} is given, and the monitor {needed_by[0]!r} needs them")
