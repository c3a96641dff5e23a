"""`calwatch publish`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from calwatch.cli.options import Paths, config_option, file_options, files_given, read_config

if TYPE_CHECKING:
    from calwatch.config import Config
    from calwatch.events.inputs import Feed
    from calwatch.extracts.outgoing import OutgoingEvents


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
    outgoing = _read_to_send(config, files, until, skip_invalid)
    if until is not None and until > time.time() * 1e6:
        say("warning: --as-of is in the future, so its heartbeats are rejected, unless the feeds began there")

    ensure_topics(config.kafka)
    with progress("sending events", sum(outgoing.counts.values())) as advance:
        publish(config, outgoing, until, advance)
    sent = ", ".join(f"{count:,} {feed}" for feed, count in outgoing.counts.items())
    if as_of:
        sent += f", and heartbeats for {as_of}"
    click.echo(f"Sent {sent}.")


def _read_to_send(
    config: "Config", files: "dict[Feed, Paths]", until: int | None, skip_invalid: bool
) -> "OutgoingEvents":
    """Read the files, and warn as `replay` would. Returns their events and links up to `until`."""
    from calwatch.cli.files import say
    from calwatch.cli.progress import progress
    from calwatch.extracts.outgoing import OutgoingEvents
    from calwatch.extracts.recording import read_recording
    from calwatch.feeds.extracts import gaps_of
    from calwatch.wording.gaps import gap_in_words

    outgoing = OutgoingEvents(config, until)
    recording = read_recording(config, files, until, skip_invalid, say, outgoing.add, progress)
    for warning in recording.warnings:
        say(f"warning: {warning}")
    for gap in (*recording.gaps, *gaps_of(recording.holes, config, recording.now)):
        say(f"warning: {gap_in_words(gap, config.zone)}.")
    if any(hole.found is not None and hole.cause in ("rejected", "dropped") for hole in recording.holes):
        say("warning: the rows that were left out are not sent, so the service will not know of that hole.")
    outgoing.settle()
    return outgoing
