"""What Kafka still holds of the events that the join has taken in, and how it is put back into Redis."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager

import numpy as np
from kafka.errors import KafkaError
from numpy.typing import NDArray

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
from calwatch.stream.store.patients import loading
from calwatch.stream.store.patients.merged import merges_of
from calwatch.stream.store.patients.saving import save
from calwatch.stream.store.state import JoinState, MonitorProgress
from calwatch.stream.store.step import Step


def blank_state(config: Config) -> JoinState:
    """The state of a new installation with these monitors, before it has read anything."""
    state = fresh_state(config)
    state.monitors = {monitor.name: MonitorProgress() for monitor in config.monitors}
    return state


def settled(state: JoinState, config: Config, ends: dict[str, dict[int, int]]) -> JoinState:
    """Move a state's clocks as far as what it has taken in allows, and find the gaps on the way.

    `ends` are the end offsets of each topic's partitions. The state is changed in place, and returned.
    """
    for name, seen in state.times_seen(config).items():
        lagging = list(state.topics[name].lagging(ends[name]).values())
        state.topics[name].reached = on_the_way(seen, lagging, (), by_heartbeat=False) if lagging else seen
    move_clocks(state, config, ends)
    return state


class Reread:
    """The facts that some monitors need, read again from Kafka and held in memory."""

    def __init__(self, config: Config, monitors: Sequence[Rules], history: TopicHistory) -> None:
        self._config = config
        self._history = history
        self._codes = {UNNAMED, MERGE, PART_OF, *(code for rules in monitors for code in rules.codes)}
        self._state = blank_state(config)
        """The state that a new installation would have from the same records."""
        self._parts = [FACTS.unpack()]
        self.profile = FeedProfile()
        """Holds the sightings of all the feeds, and nothing else."""
        self.merges = Merges()
        """The merges of patients, as of the last call of `facts`."""

    def catch_up(self, live: JoinState) -> None:
        """Read on in every partition, to the offset that the running service has taken in."""
        for name, topic in live.topics.items():
            for number, end in topic.offsets.items():
                for batch in self._history.read((name, number), end):
                    self._state.take_in(batch, micros(self._config.kafka.max_leap), NEVER)
                    self._parts.append(batch.facts[batch.facts.with_code(self._codes)])
                    for profile in batch.summary.profiles.values():
                        self.profile.sightings |= profile.sightings

    def facts(self) -> Facts:
        """The standing facts among all that has been read, with their links applied."""
        facts = Facts.concat(self._parts)
        self._parts = [facts[standing(facts)]]
        facts, self.merges = settle(self._parts)
        return facts

    def gaps(self) -> tuple[list[Gap], str | None]:
        """Find the gaps that a new installation would. Also returns why it would wait to start, or None."""
        state = self._settled()
        found = (omitted.gap for entry in state.monitors.values() for omitted in entry.omissions)
        return list(dict.fromkeys(found)), state.start_waits

    def whole_from(self, monitor: str) -> int:
        """Return the time from which a new installation would have all of a monitor's results."""
        return self._settled().monitors[monitor].results.whole_from

    def _settled(self) -> JoinState:
        state = self._state.model_copy(deep=True)
        return settled(
            state, self._config, {name: dict(topic.offsets) for name, topic in state.topics.items()}
        )


@contextmanager
def rereading(
    config: Config,
    monitors: Sequence[Rules],
    decoders: Mapping[str, Decoders],
    live: JoinState,
) -> Iterator[Reread]:
    """Give a `Reread` that has read as far as `live` has, and can read on while the block lasts.

    Raises `ServiceError` if Kafka fails, or if a topic is no longer the one that the service has read.
    """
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
    """Store as much of some standing facts as these monitors' open episodes need, and index those episodes.

    With `merge` they go beside the facts that Redis holds. Without it the caller has deleted those.
    """
    joiner = Joiner(config)
    monitors = [with_gaps(rules, step.state.monitors[rules.monitor.name].omissions) for rules in monitors]
    if merge and step.state.has_merges:
        # Kafka may no longer hold the merges that Redis knows of.
        facts = relabelled(facts, merges_of(step.redis, step.keys, facts.patient), facts)
    new = Retention(monitors, micros(config.redis.retention)).prune(facts, joiner.progress(step.state))
    read = loading.load(step.redis, step.keys, new.patient if merge else new.patient[:0])
    old = read.facts

    # A held score may lack a covariate that no monitor wanted when it came, so the new copy replaces it.
    # A late one stays, since only the held copy knows that it was late.
    is_replaced = among(_without_covariates(old), _without_covariates(new)) & ~old.late
    is_outdated_snapshot = old.with_code(rules.snapshot_code for rules in monitors)
    both = Facts.concat([old[~(is_replaced | is_outdated_snapshot)], new])
    both = both[standing(both)]
    save(step, read, both, joiner.retention(step.state))

    both = in_force(both)
    for rules in monitors:
        tracker_of(rules).rebuild(step, rules, both)


def _without_covariates(facts: Facts) -> NDArray[np.uint64]:
    """Hash each fact so that two copies of an event are equal, whichever covariates were kept of them."""
    return mix(facts.patient, facts.time, facts.code, facts.value.view(np.uint64), facts.retracted)
