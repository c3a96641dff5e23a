"""`calwatch publish`."""

import time
from pathlib import Path

import click

from calwatch.cli.options import config_option, file_options, read_config


@click.command("publish")
@config_option
@file_options(required=True)
def command(
    config_file: Path,
    predictions: Path,
    treatments: Path,
    outcomes: Path,
    as_of: str | None,
    skip_invalid: bool,
) -> None:
    """Send files to the input topics, in time order.

    With --as-of, later events are left out, and heartbeats then tell the service that every feed is
    complete up to that time.
    """
    import numpy as np

    from calwatch.cli.files import read_events, time_option
    from calwatch.cli.progress import progress
    from calwatch.episodes.selection import Selection
    from calwatch.episodes.versions import standing
    from calwatch.events.inputs import FEEDS
    from calwatch.stream.kafka.publish import publish
    from calwatch.stream.kafka.topics import ensure_topics

    config = read_config(config_file)
    paths = dict(zip(FEEDS, (predictions, treatments, outcomes), strict=True))
    until, selection, events = time_option("--as-of", as_of, config), Selection(config), {}
    for feed, read in read_events(config, paths, until, skip_invalid):
        wanted = np.ones(len(read), bool) if until is None else read.time <= until
        if read.event_id.astype(bool).any():
            # Sent in time order, a correction could come long after what it corrects, and so be late.
            facts, rows = selection.facts(feed, read)
            wanted[rows[(facts.event_id != 0) & ~standing(facts)]] = False
        events[feed] = read[wanted]
    if until is not None and until > time.time() * 1e6:
        click.echo(
            "warning: --as-of is in the future, and any event before it that comes later is late", err=True
        )

    ensure_topics(config.kafka)
    with progress("sending events", sum(map(len, events.values()))) as advance:
        publish(config, events, until, advance)
    sent = ", ".join(f"{len(each):,} {feed}" for feed, each in events.items())
    click.echo(f"Sent {sent}" + (f", and heartbeats for {as_of}." if as_of else "."))
