"""The three input files of `replay`, `publish` and `explain`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import click
import numpy as np

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.episodes.selection import Selection
from calwatch.episodes.versions import standing
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import Feed
from calwatch.events.times import LONG_AGO, format_time, micros, parse_time, to_micros
from calwatch.feeds.profiles import FeedProfile, FeedProfiler
from calwatch.formats import read_file

_BAD_ROWS_SHOWN = 10


@dataclass(frozen=True)
class Recording:
    """What the files hold, as the join wants it."""

    facts: Facts
    profiles: dict[Feed, FeedProfile]
    now: int


def time_option(option: str, text: str | None, config: Config) -> int | None:
    try:
        return None if text is None else to_micros(parse_time(text), config.zone)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def read_events(
    config: Config, paths: Mapping[Feed, Path], as_of: int | None, skip_invalid: bool
) -> Iterator[tuple[Feed, EventColumns]]:
    """Each file's events. What is left out is said on standard error."""
    for feed, path in paths.items():
        read = read_file(path, feed, config, skip_invalid=skip_invalid)
        for problem in read.skipped[:_BAD_ROWS_SHOWN]:
            click.echo(f"skipped {problem}", err=True)
        if read.skipped:
            click.echo(f"{path}: skipped {len(read.skipped):,} invalid row(s)", err=True)
        if read.ignored:
            click.echo(f"{path}: ignored {read.ignored:,} record(s) that are about no monitor", err=True)
        if as_of is not None and (later := np.count_nonzero(read.events.time > as_of)):
            click.echo(f"{path}: {later:,} event(s) after --as-of do not count", err=True)
        yield feed, read.events


def read_recording(
    config: Config, paths: Mapping[Feed, Path], as_of: int | None, skip_invalid: bool
) -> Recording:
    selection, parts, profiles, times = Selection(config), [], {}, []
    for feed, events in read_events(config, paths, as_of, skip_invalid):
        facts, rows = selection.facts(feed, events)
        profiles[feed] = FeedProfiler().count(events, facts, rows)
        # Versions are settled first, because a correction may move an event across `as_of`.
        stands = standing(facts) & (facts.time <= as_of if as_of is not None else True)
        parts.append(facts if stands.all() else facts[stands])
        times.append(events.time[~events.retracted])
    now = _latest(np.concatenate(times), config) if as_of is None else as_of
    return Recording(Facts.concat(parts), profiles, now)


def _latest(times: np.ndarray, config: Config) -> int:
    latest = int(times.max(initial=LONG_AGO))
    others = times[times != latest]
    if len(others) and latest - others.max() > micros(config.kafka.max_leap):
        click.echo(
            f"warning: now is taken to be {format_time(latest)}, but nothing else happens after "
            f"{format_time(others.max())}. If that date is mistyped, episodes have closed early: "
            "give --as-of.",
            err=True,
        )
    return latest
