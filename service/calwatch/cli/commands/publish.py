"""`calwatch publish`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from calwatch.cli.options import Paths, config_option, file_options, files_given, read_config

if TYPE_CHECKING:
    from calwatch.config import Config
    from calwatch.episodes.selection import Selection
    from calwatch.events.columns import EventColumns
    from calwatch.events.inputs import Feed, Link


@click.command("publish")
@config_option
@file_options(required=True)
def command(
    config_file: Path,
    predictions: Paths,
    treatments: Paths,
    outcomes: Paths,
    as_of: str | None,
    skip_invalid: bool,
) -> None:
    """Send files to the input topics, in time order.

    With --as-of, later events are left out, and heartbeats then tell the service that every feed is
    complete up to that time. Any earlier event that comes afterwards is late.

    It sends calwatch's own JSON, which a topic of any format takes, and only the standing version of each
    event. Sending files twice changes no chart. It runs ahead of delivery by no more than the shortest grace,
    so a short grace makes it slow.
    """
    from calwatch.cli.files import say, time_option
    from calwatch.cli.progress import progress
    from calwatch.stream.kafka.publish import publish
    from calwatch.stream.kafka.topics import ensure_topics

    config = read_config(config_file)
    until = time_option("--as-of", as_of, config)
    files = files_given(predictions, treatments, outcomes, as_of)
    events, links = _read_to_send(config, files, until, skip_invalid)
    if until is not None and until > time.time() * 1e6:
        say("warning: --as-of is in the future, and any event before it that comes later is late")

    ensure_topics(config.kafka)
    with progress("sending events", sum(map(len, events.values()))) as advance:
        publish(config, events, until, advance, links)
    sent = ", ".join(f"{len(columns):,} {feed}" for feed, columns in events.items())
    if as_of:
        sent += f", and heartbeats for {as_of}"
    click.echo(f"Sent {sent}.")


def _read_to_send(
    config: "Config", files: "dict[Feed, Paths]", until: int | None, skip_invalid: bool
) -> "tuple[dict[Feed, EventColumns], dict[Feed, list[Link]]]":
    """Read the files, and warn as `replay` would. Returns each feed's events and links up to `until`."""
    from calwatch.cli.files import say
    from calwatch.cli.progress import progress
    from calwatch.episodes.selection import Selection
    from calwatch.events.inputs import FEEDS
    from calwatch.extracts.recording import read_recording
    from calwatch.formats.files import HeldEvents
    from calwatch.wording.gaps import gap_in_words

    in_memory = HeldEvents()
    recording = read_recording(config, files, until, skip_invalid, say, in_memory.add, progress)
    for warning in recording.warnings:
        say(f"warning: {warning}")
    for gap in recording.gaps:
        say(f"warning: {gap_in_words(gap, config.zone)}.")
    # Only its warnings were needed, and its facts take memory.
    del recording

    selection = Selection(config)
    events = {}
    links = {}
    for feed in FEEDS:
        reading = in_memory.take(feed)
        events[feed] = _standing_events(selection, feed, reading.events, until)
        links[feed] = [link for link in reading.links if until is None or link.since(config.zone) <= until]
        del reading
    return events, links


def _standing_events(
    selection: "Selection", feed: "Feed", events: "EventColumns", until: int | None
) -> "EventColumns":
    """Select a feed's events up to `until`, less the versions that a correction has replaced.

    Sent in time order, a correction could come long after what it corrects, and so be late.
    """
    import numpy as np

    from calwatch.episodes.versions import standing

    wanted = np.ones(len(events), bool) if until is None else events.time <= until
    if events.event_id.present.any():
        facts, rows = selection.facts(feed, events)
        is_replaced = np.zeros(len(events), bool)
        is_replaced[rows[facts.event_id != 0]] = True
        is_replaced[rows[standing(facts)]] = False
        wanted &= ~is_replaced
    return events.only(wanted)
