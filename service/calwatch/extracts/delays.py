"""Reads files only to see how late their events were recorded."""

from calwatch.config import Config
from calwatch.episodes.selection import Selection
from calwatch.events.inputs import Feed
from calwatch.extracts.recording import Files
from calwatch.feeds.delays.extracts import RecordedDelays
from calwatch.feeds.delays.histogram import Delays
from calwatch.feeds.delays.labels import delay_labels
from calwatch.formats.files import read_parts


def delays_in_files(config: Config, files: Files) -> dict[Feed, Delays]:
    """Return the delays of each feed that has files. A bad row has none, and is passed over."""
    selection = Selection(config)
    delays = {}
    for feed, paths in files.items():
        recorded = RecordedDelays(delay_labels(config.monitors, feed))
        for part in read_parts(paths, feed, config, skip_invalid=True):
            recorded.add(selection.facts(feed, part.events)[0])
        delays[feed] = recorded.delays()
    return delays
