"""What Kafka still holds of the events that the join has taken in, and how it is put back into Redis."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager

import numpy as np
from kafka.errors import KafkaError

from calwatch.config import Config
from calwatch.episodes.facts import UNNAMED, Facts, among, mix
from calwatch.episodes.links import MERGE, PART_OF, Merges, relabelled, settle
from calwatch.episodes.retention import Retention
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force, standing
from calwatch.errors import ServiceError
from calwatch.events.times import NEVER, micros
from calwatch.feeds.backlog import on_the_way
from calwatch.feeds.gaps import with_gaps
from calwatch.feeds.profiles import FeedProfile
from calwatch.findings.gaps import Gap
from calwatch.stream.join.coverage import move_clocks
from calwatch.stream.join.joiner import Joiner
from calwatch.stream.join.trackers import tracker_of
from calwatch.stream.kafka.decoding import Decoders
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.kafka.history import TopicHistory
from calwatch.stream.store.configuration import fresh_state
from calwatch.stream.store.packing import FACTS
from calwatch.stream.store.patients import held
from calwatch.stream.store.patients.merged import merges_of
from calwatch.stream.store.patients.saving import save
from calwatch.stream.store.state import JoinState, MonitorProgress
from calwatch.stream.store.step import Step


def blank_state(config: Config) -> JoinState:
    state = fresh_state(config)
    state.monitors = {monitor.name: MonitorProgress() for monitor in config.monitors}
    return state


def settled(state: JoinState, config: Config, ends: dict[str, dict[int, int]]) -> JoinState:
    """With the clocks moved as far as what it has taken in allows, and the gaps on the way found."""
    for name, seen in state.times_seen(config).items():
        lagging = list(state.topics[name].lagging(ends[name]).values())
        state.topics[name].reached = on_the_way(seen, lagging, (), by_heartbeat=False) if lagging else seen
    move_clocks(state, config, ends)
    return state


class Reread:
    """The facts of some monitors, in memory."""

    def __init__(self, config: Config, monitors: Sequence[Rules], history: TopicHistory) -> None:
        self._config, self._history = config, history
        self._codes = {UNNAMED, MERGE, PART_OF, *(code for rules in monitors for code in rules.codes)}
        self._state, self._parts = blank_state(config), [FACTS.unpack()]
        self.profile = FeedProfile()
        """Only its sightings are kept."""
        self.merges = Merges()
        """As of the last call of `facts`."""

    def catch_up(self, live: JoinState) -> None:
        for name, topic in live.topics.items():
            for number, end in topic.offsets.items():
                for batch in self._history.read((name, number), end):
                    self._state.take_in(batch, micros(self._config.kafka.max_leap), NEVER)
                    self._parts.append(batch.facts[batch.facts.with_code(self._codes)])
                    for profile in batch.summary.profiles.values():
                        self.profile.sightings |= profile.sightings

    def facts(self) -> Facts:
        """Those that stand."""
        facts = Facts.concat(self._parts)
        self._parts = [facts[standing(facts)]]
        facts, self.merges = settle(self._parts)
        return facts

    def gaps(self) -> tuple[list[Gap], str | None]:
        """Those that a service which began now would find, and why it would wait to tell, if it would."""
        state = self._state.model_copy(deep=True)
        settled(state, self._config, {name: dict(topic.offsets) for name, topic in state.topics.items()})
        found = (each.gap for entry in state.monitors.values() for each in entry.omissions)
        return list(dict.fromkeys(found)), state.start_waits


@contextmanager
def rereading(
    config: Config,
    monitors: Sequence[Rules],
    decoders: Mapping[str, Decoders],
    live: JoinState,
) -> Iterator[Reread]:
    """It has read as far as `live` has."""
    try:
        with closing(Brokers(config.kafka)) as brokers:
            ends = brokers.ends(config.kafka.topics.inputs)
            beginnings = brokers.beginnings(
                [(name, number) for name in ends for number in ends[name].offsets]
            )
        for name, topic in live.topics.items():
            if topic.topic_id not in (None, ends[name].topic_id):
                raise ServiceError(f"the topic {name} was made anew: let `calwatch serve` read it first")
        with closing(TopicHistory(config, decoders, beginnings)) as history:
            reread = Reread(config, monitors, history)
            reread.catch_up(live)
            yield reread
    except KafkaError as error:
        raise ServiceError(
            f"Kafka failed while it was read again, and nothing was changed: {type(error).__name__}"
        ) from None


def put_back(step: Step, config: Config, monitors: Sequence[Rules], facts: Facts, *, merge: bool) -> None:
    """Store what these monitors' open episodes need: with `merge`, beside the facts that Redis holds."""
    joiner, entries = Joiner(config), step.state.monitors
    monitors = [with_gaps(rules, entries[rules.monitor.name].omissions) for rules in monitors]
    if merge and step.state.has_merges:
        # Kafka may no longer hold the merges that Redis knows of.
        facts = relabelled(facts, merges_of(step.redis, step.keys, facts.patient), facts)
    new = Retention(monitors, micros(config.redis.retention)).prune(facts, joiner.progress(step.state))
    read = held.load(step.redis, step.keys, new.patient if merge else new.patient[:0])
    old = read.facts
    # A held score may lack a covariate that no monitor wanted when it came.
    is_replaced = among(
        *(
            mix(each.patient, each.time, each.code, each.value.view(np.uint64), each.retracted)
            for each in (old, new)
        )
    )
    kept = old[~((is_replaced & ~old.late) | old.with_code(rules.snapshot_code for rules in monitors))]
    both = Facts.concat([kept, new])
    save(step, read, both := both[standing(both)], joiner.retention(step.state))

    both = in_force(both)
    for rules in monitors:
        tracker_of(rules).rebuild(step, rules, both)
