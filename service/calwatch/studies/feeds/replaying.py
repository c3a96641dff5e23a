"""Takes a simulated hospital's feeds through `replay`, as Parquet files in memory."""

import io
import math
from dataclasses import dataclass
from typing import Self

import pyarrow.parquet

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import HOUR, from_micros, to_micros
from calwatch.extracts.recording import Recording, read_recording
from calwatch.extracts.replaying import replay_recording
from calwatch.feeds.extracts import holes_in
from calwatch.feeds.holes import held_back
from calwatch.findings.holes import Hole
from calwatch.formats.blocks import InMemory
from calwatch.monitoring.replay import Replayed
from calwatch.simulation.feeds.history import FeedHistory
from calwatch.simulation.feeds.hospital import SendingHospital
from calwatch.simulation.feeds.records import day_of

_WAIT_IN_STEPS_OF = 3 * HOUR


@dataclass(frozen=True)
class ReadFeeds:
    """One hospital's files, as `replay --skip-invalid` has read them."""

    config: Config
    recording: Recording

    @classmethod
    def of(cls, hospital: SendingHospital, history: FeedHistory, **feed_settings: float) -> Self:
        """Read the extract that is taken at the history's end. Each feed gets the `feed_settings`."""
        feeds = dict.fromkeys(FEEDS, feed_settings)
        config = Config.model_validate(
            {"pseudonym_key": "study", "monitors": [hospital.monitor()], "feeds": feeds}
        )
        files = {feed: [as_file(history.extract(feed), feed)] for feed in FEEDS}
        return cls(config, read_recording(config, files, None, skip_invalid=True, say=lambda remark: None))

    def found_holes(self) -> list[Hole]:
        """List the holes for which the service would raise `feed_incomplete`."""
        # `replay` shows a whole feed's silence as a shortfall of its files, and then drops the hole.
        holes = self._holes_at(self.recording.now) if self.recording.gaps else self.recording.holes
        return [hole for hole in holes if hole.found is not None]

    def day_told(self, hole: Hole) -> float:
        """Return the day on which the service would find a hole: `grace` after its evidence."""
        assert hole.found is not None
        return day_of(from_micros(hole.found) + self.config.monitors[0].grace)

    def replay(self) -> Replayed:
        """Join and chart the hospital's monitor."""
        monitors: list[Replayed] = []
        replay_recording(self.config, self.recording, on_monitor=monitors.append)
        return monitors[0]

    def day_of_page(self, after_day: float) -> float:
        """Return the day on which the service would first page for a change since a day, or infinity.

        That is when the alarm's last episode can close. So any hold on that episode delays the page.
        """
        alarms = [alarm for alarm in self.replay().status.alarms if day_of(alarm.time) > after_day]
        if not alarms:
            return math.inf
        deciding = to_micros(alarms[0].time, self.config.zone)
        rules = Rules.under(self.config, self.config.monitors[0])
        now = deciding
        while rules.follow_up.closed_by(now) < deciding:
            now += HOUR
        while held_back(rules, self._holes_at(now)).follow_up.closed_by(now) < deciding:
            now += _WAIT_IN_STEPS_OF
        return day_of(from_micros(now))

    def _holes_at(self, now: int) -> list[Hole]:
        """Judge the feeds as they stood when their clocks were at `now`."""
        recording = self.recording
        return holes_in(self.config, recording.counts, recording.profiles, dict.fromkeys(FEEDS, now))


def as_file(table: pyarrow.Table, feed: Feed) -> InMemory:
    """Write one feed's table as a Parquet file in memory."""
    data = io.BytesIO()
    pyarrow.parquet.write_table(table, data, compression="none")
    return InMemory(feed, data.getvalue())
