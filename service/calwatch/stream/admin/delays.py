"""How late the events in a sample of the topics came, for an installation that has yet to start."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.events.inputs import Feed
from calwatch.events.times import LONG_AGO
from calwatch.feeds.delays.arrivals import times_of_coming
from calwatch.feeds.delays.extracts import RecordedDelays
from calwatch.feeds.delays.histogram import Delays
from calwatch.feeds.delays.labels import delay_labels
from calwatch.stream.store.batches import Batch


def sampled_delays(config: Config, feed: Feed, batches: Sequence[Batch], latest: int) -> Delays:
    """Measure a feed's delays in some batches. `latest` is the latest time that is believed on its topic.

    With no `recorded_at`, an event came when its partition had reached the latest time before it. That says
    nothing under `clock: heartbeat`, where records may come in any order.
    """
    by_partition: dict[int, list[Batch]] = {}
    for batch in batches:
        if batch.summary.topic == config.kafka.topics.feeds[feed]:
            by_partition.setdefault(batch.summary.partition, []).append(batch)

    recorded = RecordedDelays(delay_labels(config.monitors, feed))
    for partition in by_partition.values():
        offsets = np.concatenate([batch.offsets for batch in partition])
        facts = Facts.concat([batch.facts for batch in partition])[np.argsort(offsets, kind="stable")]
        facts = facts[(facts.time <= latest) & ~facts.retracted]
        reached = LONG_AGO if config.kafka.clock == "heartbeat" else np.maximum.accumulate(facts.time)
        recorded.add(replace(facts, recorded_at=times_of_coming(facts, reached)))
    return recorded.delays()
