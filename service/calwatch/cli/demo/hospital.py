"""Streams the simulated hospital to Kafka, and tells its story on the way."""

from collections.abc import Callable
from datetime import UTC, timedelta
from pathlib import Path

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
from calwatch.simulation import hospital
from calwatch.stream.admin.reader import Reader
from calwatch.stream.connections import connect_redis
from calwatch.stream.kafka.publish import publish
from calwatch.stream.kafka.topics import ensure_topics

_WARNED_BY = hospital.DECAY_STARTS + timedelta(days=7)
"""By this time the service has seen enough to warn of the blank lactate, and too little to alarm."""
_CHAPTERS = (
    (hospital.START, f"Two risk models go live: {hospital.DECAYED} and {hospital.STEADY}."),
    (
        hospital.TRUST_RISES[0],
        "Clinicians come to trust both, and treat more of the patients with high scores.",
    ),
    (
        hospital.DECAY_STARTS,
        f"Lactate stops reaching the {hospital.DECAYED} model, which under-predicts. Nobody tells calwatch.",
    ),
    (_WARNED_BY, "Nobody acts, and the outcomes come in."),
)
"""When each chapter of the hospital's story starts, and what is said of it."""


def stream_hospital(config: Config, before_the_alarm: Callable[[], None] | None = None) -> None:
    """Send every event in time order, and then the heartbeats that close the last episodes.

    `before_the_alarm` is called once the first days of the decay have been sent, and the rest waits for it.
    """
    events = _simulate()
    ends = [*(start for start, _ in _CHAPTERS[1:]), hospital.END]
    for (start, story), end in zip(_CHAPTERS, ends, strict=True):
        since = to_micros(start, UTC)
        until = to_micros(end, UTC)
        chapter = OutgoingEvents(config)
        for feed, columns in events.items():
            chapter.add(feed, FileEvents(columns[(columns.time >= since) & (columns.time < until)]))
        chapter.settle()
        count = sum(chapter.counts.values())
        click.echo(f"  {start:%b %Y}  {story} ({count:,} events)", err=True)
        is_last = end == hospital.END
        with progress("sending events", count) as advance:
            publish(config, chapter, as_of=until if is_last else None, on_sent=advance)
        if before_the_alarm and end == _WARNED_BY:
            before_the_alarm()


def has_ended(reader: Reader) -> bool:
    """Whether the service has read the hospital's last heartbeats."""
    return all(feed.clock and feed.clock >= hospital.END for feed in reader.health().feeds)


def feed_service(config_file: Path) -> None:
    """Send the hospital to a service that somebody else runs."""
    config = read_config(config_file)
    # The hospital's heartbeats would close a real monitor's episodes, so it goes only where it is expected.
    expected = {monitor["name"]: monitor["model"] for monitor in hospital.monitors()}
    if any(expected.get(monitor.name) != monitor.model for monitor in config.monitors):
        names = " and ".join(f"{name} (model {model})" for name, model in expected.items())
        raise InputError(
            f"{config_file}: monitors: simulated patients go only to a service whose monitors are {names}, "
            "as in deploy/calwatch.yaml"
        )
    if has_ended(Reader(connect_redis(config.redis), config)):
        click.echo("Sent nothing: this service's feeds are already past the simulated hospital's last day.")
        return
    ensure_topics(config.kafka)
    stream_hospital(config)
    click.echo(f"Sent the simulated hospital. Expect an alarm for {hospital.DECAYED} on the status page.")


def _simulate() -> dict[Feed, EventColumns]:
    """Run the simulated hospital, and return each feed's events."""
    events: dict[Feed, list[Event]] = {feed: [] for feed in FEEDS}
    for feed, record in hospital.demo_events():
        events[feed].append(EVENT_TYPES[feed].model_validate(record))
    return {feed: EventColumns.of(feed_events, UTC) for feed, feed_events in events.items()}
