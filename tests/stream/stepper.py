"""A worker's intake and join on a real Redis, stepped by hand, so that a test chooses every interleaving."""

import json
import math
import time
from collections import defaultdict
from types import SimpleNamespace

from threadpoolctl import threadpool_limits

from calwatch.cli.service import decoders_of
from calwatch.events.inputs import FEEDS
from calwatch.stream.admin.reader import Reader
from calwatch.stream.join.breaks import follow_breaks
from calwatch.stream.join.leader import LeaderRound
from calwatch.stream.kafka.decoding import RangeDecoder
from calwatch.stream.kafka.ends import TopicEnds
from calwatch.stream.kafka.intake import Intake
from calwatch.stream.kafka.offset_ranges import OffsetRange
from calwatch.stream.store.configuration import put_in_force
from calwatch.stream.store.keys import UNSEEN, Keys
from calwatch.stream.store.step import begin
from tests.ward import at, configured


class Stepper:
    def __init__(self, store, *monitors, suffix="", kafka=(), **settings):
        self.redis, self.keys, self.ends = store.redis, Keys(store.group + suffix), defaultdict(dict)
        self.topic_ids = {}
        self._settings = {"kafka": {"group": self.keys.group, **dict(kafka)}, **settings}
        self.reconfigure(*monitors)

    def configuration(self, *monitors, **settings):
        return configured(*monitors, **{**self._settings, **settings})

    def reconfigure(self, *monitors, **settings):
        """Start as a new worker would, with nothing in memory."""
        config = put_in_force(self.redis, self.configuration(*monitors, **settings))
        self.config, self.reader = config, Reader(self.redis, config)
        self.intake = Intake(self.redis, config, RangeDecoder(config, decoders_of(config)))
        self._brokers = SimpleNamespace(
            ends=lambda topics: {
                name: TopicEnds(dict(self.ends[name]), self.topic_ids.get(name)) for name in topics
            },
            has_commits=lambda topic, partitions: False,
            readable=lambda partitions: {
                (name, number): self.ends[name][number] for name, number in partitions
            },
        )
        self.round = LeaderRound(self.redis, config, self._brokers)
        # Once it has settled its figures are current, however quickly a test sends.
        self.round.assessor.advance_seconds = math.inf

    def write(self, feed, records, partition=0):
        """Put records on a partition, and return the range that a consumer would fetch."""
        topic = self.config.kafka.topics.feeds[feed]
        if self._generation(topic) == UNSEEN:
            self._look_at(topic)
        start = self.ends[topic].get(partition, 0)
        self.ends[topic][partition] = start + len(records)
        fetched = [
            SimpleNamespace(
                offset=offset,
                timestamp=int(time.time() * 1000),
                value=r if isinstance(r, bytes) else json.dumps(r).encode(),
                headers=(),
            )
            for offset, r in enumerate(records, start)
        ]
        return OffsetRange(
            topic, partition, start, start + len(records), fetched, start == 0, self._generation(topic)
        )

    def _look_at(self, topic):
        """As the leader first does, but with no clock moved and no silence judged."""
        with begin(self.redis, self.keys) as step:
            follow_breaks(step, topic, self._brokers.ends([topic])[topic], self._brokers)
            step.commit()

    def _generation(self, topic):
        return (self.redis.get(self.keys.generation(topic)) or b"").decode()

    def send(self, *events, partition=0):
        """Store (feed, record) pairs, and run the join until it has nothing left to do."""
        by_feed = {feed: [record for own, record in events if own == feed] for feed in FEEDS}
        assert not self.intake.store(
            [self.write(feed, own, partition) for feed, own in by_feed.items() if own]
        )
        self.settle()

    def beat(self, hours, feeds=FEEDS):
        self.send(*((feed, {"heartbeat": at(hours)}) for feed in feeds))

    def settle(self):
        with threadpool_limits(1):
            while self.round():
                pass

    def status(self):
        return json.loads(self.reader.status(charts=True).model_dump_json())

    def counts(self, place=0):
        """A monitor's episodes by fate, and its positives, leaving out what is 0."""
        monitor = self.status()["monitors"][place]
        return {
            name: n for name, n in {**monitor["episodes"], "positives": monitor["positives"]}.items() if n
        }

    def outbox(self, name):
        return [json.loads(entry) for entry in self.redis.lrange(getattr(self.keys, name), 0, -1)]
