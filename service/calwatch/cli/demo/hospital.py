"""Streams the simulated hospital to Kafka, and tells its story on the way."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import click

from calwatch.cli.options import read_config
from calwatch.cli.progress import progress
from calwatch.config import Config
from calwatch.errors import InputError
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import EVENT_TYPES, FEEDS, Event, Feed
from calwatch.events.times import to_micros
from calwatch.extracts.outgoing import OutgoingEvents
from calwatch.formats.file_events import FileEvents
from calwatch.simulation import story
from calwatch.simulation.hospital import DECAYED, STEADY
from calwatch.stream.admin.reader import Reader
from calwatch.stream.connections import connect_redis
from calwatch.stream.kafka.publish import publish
from calwatch.stream.kafka.topics import ensure_topics


class StoryChapter(NamedTuple):
    """A stretch of the hospital's story, which begins where the one before ends."""

    end: datetime
    text: str


_DATES = story.DATES
GOING_LIVE = StoryChapter(_DATES.trust_rises[0], f"Two risk models go live: {DECAYED} and {STEADY}.")
TRUSTING = StoryChapter(
    _DATES.decay_starts, "Clinicians come to trust both, and treat more of the patients with high scores."
)
# In a week the service sees enough to warn of the blank lactate, and too little to alarm.
BREAKING = StoryChapter(
    _DATES.decay_starts + timedelta(days=7),
    f"Lactate stops reaching the {DECAYED} model, which under-predicts. Nobody tells calwatch.",
)
NOBODY_ACTING = StoryChapter(
    _DATES.decay_starts + timedelta(days=31), "Nobody acts, and the outcomes come in."
)
CORRECTING = StoryChapter(
    story.CORRECTION_IS_FITTED, "Lactate cannot be restored for months, so the team asks for a correction."
)
TRYING = StoryChapter(
    story.FIX_GOES_LIVE, "The correction is tried as a challenger. Clinicians still see version 1."
)
FIXED = StoryChapter(story.END, "The correction goes live as version 2, at the same threshold.")
WHOLE_STORY = (GOING_LIVE, TRUSTING, BREAKING, NOBODY_ACTING, CORRECTING, TRYING, FIXED)
_WITHOUT_THE_FIX = (GOING_LIVE, TRUSTING, BREAKING, NOBODY_ACTING._replace(end=story.FIX_GOES_LIVE))


def stream_hospital(
    config: Config, chapters: Sequence[StoryChapter], afterwards: Mapping[StoryChapter, Callable[[], None]]
) -> None:
    """Send some chapters of the story in time order, with heartbeats at the end of each.

    If a chapter has a function in `afterwards`, that is called once it is sent, and the rest waits for it.
    """
    events = _simulate()
    start = _DATES.start
    for chapter in chapters:
        since = to_micros(start, UTC)
        until = to_micros(chapter.end, UTC)
        outgoing = OutgoingEvents(config)
        for feed, columns in events.items():
            outgoing.add(feed, FileEvents(columns[(columns.time >= since) & (columns.time < until)]))
        outgoing.settle()
        count = sum(outgoing.counts.values())
        click.echo(f"  {start:%b %Y}  {chapter.text} ({count:,} events)", err=True)
        with progress("sending events", count) as advance:
            publish(config, outgoing, as_of=until, on_sent=advance)
        if chapter in afterwards:
            afterwards[chapter]()
        start = chapter.end


def _has_ended(reader: Reader) -> bool:
    """Whether the service has read the last heartbeats that `feed_service` sends."""
    return all(feed.clock and feed.clock >= story.FIX_GOES_LIVE for feed in reader.health().feeds)


def feed_service(config_file: Path) -> None:
    """Send the hospital to a service that somebody else runs. The alarm is left for them to answer."""
    config = read_config(config_file)
    # The hospital's heartbeats would close a real monitor's episodes, so it goes only where it is expected.
    expected = {monitor["name"]: monitor["model"] for monitor in story.monitors()}
    if any(expected.get(monitor.name) != monitor.model for monitor in config.monitors):
        names = " and ".join(f"{name} (model {model})" for name, model in expected.items())
        raise InputError(
            f"{config_file}: monitors: simulated patients go only to a service whose monitors are {names}, "
            "as in deploy/calwatch.yaml"
        )
    if _has_ended(Reader(connect_redis(config.redis), config)):
        click.echo("Sent nothing: this service's feeds are already past the simulated hospital's last day.")
        return
    ensure_topics(config.kafka)
    stream_hospital(config, _WITHOUT_THE_FIX, afterwards={})
    click.echo(f"Sent the simulated hospital. Expect an alarm for {DECAYED} on the status page.")


def _simulate() -> dict[Feed, EventColumns]:
    """Run the simulated hospital, and return each feed's events."""
    events: dict[Feed, list[Event]] = {feed: [] for feed in FEEDS}
    for feed, record in story.events():
        events[feed].append(EVENT_TYPES[feed].model_validate(record))
    return {feed: EventColumns.of(feed_events, UTC) for feed, feed_events in events.items()}
