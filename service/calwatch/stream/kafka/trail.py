"""What the decoding of a partition carries from one batch to the next, for records that have no time."""

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, Field

from calwatch.events.inputs import Remnant
from calwatch.events.times import HOUR, LONG_AGO
from calwatch.feeds.counting import FeedCounter
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.health.tallies import HourlyTally
from calwatch.feeds.remnants import Neighbours, Remnants


class PartitionTrail(BaseModel):
    """The last times on one partition. It is stored beside the offset, so any worker can go on from it."""

    neighbours: Neighbours = Field(default_factory=Neighbours)
    waiting: FeedCounts = Field(default_factory=FeedCounts)
    """The counts of the records that came before any time was known. They are in the hour of `LONG_AGO`."""

    def count(
        self,
        remnants: list[tuple[Remnant, int]],
        times: NDArray[np.int64],
        positions: NDArray[np.int64],
        counters: list[FeedCounter],
    ) -> FeedCounts:
        """Take in a batch, whose accepted events have these `times` and `positions`, and count its remnants.

        Each comes with its position. Those that must wait for a time are counted with a later batch.
        """
        counts = FeedCounts()
        if remnants and not len(times) and all(remnant.kind == "heartbeat" for remnant, _ in remnants):
            # This is the commonest batch of a quiet feed, and nothing in it needs a date.
            heartbeats = [remnant for remnant, _ in sorted(remnants, key=lambda placed: placed[1])]
            self.neighbours.follow(np.array([heartbeat.time for heartbeat in heartbeats], np.int64))
            for counter in counters:
                counts.add(counter.of_heartbeats(heartbeats))
        elif remnants:
            dated = self.neighbours.date(Remnants.of(remnants), times, positions)
            has_time = dated.time != LONG_AGO
            for counter in counters:
                counts.add(counter.of_remnants(dated.only(has_time)))
                if not has_time.all():
                    self.waiting.add(counter.of_remnants(dated[~has_time]))
        else:
            self.neighbours.follow(times)
        if self.waiting and self.neighbours.first is not None:
            hours = np.array([self.neighbours.first // HOUR])
            for series, tally in self.waiting.tallies.items():
                counts.add(FeedCounts({series: HourlyTally(hours, tally.records, tally.bits)}))
            self.waiting = FeedCounts()
        return counts
