"""What Kafka still holds of the events that the join has taken in."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
from kafka.errors import KafkaError
from redis import Redis

from calwatch.config import Config
from calwatch.episodes.amendments.rows import AMENDMENT
from calwatch.episodes.arrivals import Frontier, admit, link
from calwatch.episodes.deaths.unlisted import DIED
from calwatch.episodes.facts import UNNAMED, Facts, distinct
from calwatch.episodes.links import LINKS, MERGE, PART_OF, STAY_OF, Merges, relabelled
from calwatch.episodes.rules import Rules
from calwatch.episodes.scoring.scorers import Scorers
from calwatch.episodes.subjects.moved_visits import MOVED
from calwatch.episodes.subjects.stays import Claims, Stays
from calwatch.episodes.versions import standing
from calwatch.errors import ServiceError
from calwatch.events.inputs import Feed
from calwatch.events.times import NEVER, micros
from calwatch.feeds.backlog import on_the_way
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.profiles import Sighting
from calwatch.findings.gaps import Gap
from calwatch.monitoring.sorting import Sorter
from calwatch.progress import silently
from calwatch.stream.admin.past.first_records import FirstRecords
from calwatch.stream.admin.reader import plain_errors
from calwatch.stream.join.coverage import move_clocks
from calwatch.stream.kafka.decoding import Decoders
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.kafka.history import TopicHistory
from calwatch.stream.store.batches import Batch, Vocabulary
from calwatch.stream.store.configuration import fresh_state
from calwatch.stream.store.features.spellings import add_spellings, read_spellings, together
from calwatch.stream.store.keys import Keys
from calwatch.stream.store.packing import FACTS
from calwatch.stream.store.patients.loading import LoadedPatients, Patients
from calwatch.stream.store.patients.merged import merges_of
from calwatch.stream.store.patients.stays import read_claims
from calwatch.stream.store.state import JoinState, MonitorProgress

# Batches are small, and each part that goes to disk costs an index in memory.
_FACTS_PER_PART = 100_000
# The counts of so many batches are added up at a time.
_COUNTS_PER_SUM = 64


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
    """The facts that some monitors need, read again from Kafka as far as `live` has read.

    They are sorted on disk into shares of whole patients, as `replay` sorts those of files. Only the links,
    and what comes after that first reading, are held in memory. With `redis`, the merges, deaths and stays
    that it knows of are used too, since Kafka may no longer hold them.
    """

    def __init__(
        self,
        config: Config,
        monitors: Sequence[Rules],
        history: TopicHistory,
        live: JoinState,
        redis: Redis | None,
    ) -> None:
        self._config = config
        self._history = history
        self._redis = redis
        self._keys = Keys(config.kafka.group)
        self._has_merges = live.has_merges
        self._feature_keys = live.feature_keys
        self._codes = {
            UNNAMED,
            MERGE,
            PART_OF,
            STAY_OF,
            MOVED,
            AMENDMENT,
            DIED,
            *(code for rules in monitors for code in (*rules.codes, *rules.challengers.values())),
        }
        self._deaths = {code for rules in monitors for code in rules.deaths}
        self._state = blank_state(config)
        """The state that a new installation would have from the same records."""
        self._first_records = FirstRecords()
        self._counts: list[FeedCounts] = []
        self._arrivals = [FACTS.unpack()]
        """The facts that have come since the first reading."""
        self.sightings: set[Sighting] = set()
        """The producers and versions that were seen on any feed."""
        self._spellings: dict[str, dict[int, str]] = {}

        sorter = Sorter(NEVER, Scorers(config.monitors).shadow_codes)
        links = []
        claims = []
        for facts in self._read_on(live):
            is_link = facts.with_code(LINKS)
            links.append(facts[is_link])
            claims.append(self._known_claims(distinct(facts.encounter[facts.by_stay])))
            sorter.add(self._with_held_deaths(facts.only(~is_link)), None, set())
        sorter.end_feed()
        all_links = Facts.concat(links)
        self.shares, self.merges = sorter.shares(
            all_links[standing(all_links)], silently, known_claims=claims
        )

    def catch_up(self, live: JoinState) -> None:
        """Read on in every partition, to the offset that the running service has taken in."""
        self._arrivals += self._read_on(live)

    def with_arrivals(self, facts: Facts, frontiers: Sequence[Frontier]) -> Facts:
        """Add what `catch_up` has read to some of the shares' facts, as the service would."""
        arriving = Facts.concat(self._arrivals)
        if not len(arriving):
            return facts
        self.merges.add(arriving)
        links = Facts.concat([part[part.with_code(LINKS)] for part in (facts, arriving)])
        linked, _ = link(facts, links, self.merges, frontiers)
        arriving = relabelled(arriving[arriving.code != MERGE], self.merges, links)
        return admit(linked, arriving, frontiers).facts

    def merged(self, patients: Patients) -> Patients:
        """For each of these pseudonyms, return the one that its patient goes under in the shares."""
        return self.merges.of(self._known_merges(patients).of(patients))

    @property
    def vocabulary(self) -> Vocabulary:
        """The categories that several patients have had, in all the records that have been read."""
        return {key: list(known.values()) for key, known in self._spellings.items()}

    def spellings(self) -> dict[int, str]:
        """Return those categories, and any that Redis knows of, by their cells."""
        known = list(self._spellings.values())
        if self._redis is not None:
            with plain_errors():
                known.append(read_spellings(self._redis, self._keys, self._feature_keys))
        return together(known)

    def counts(self) -> FeedCounts:
        """Return the feeds' counts of all the records that have been read."""
        self._counts = [FeedCounts.together(self._counts)]
        return self._counts[0]

    def deleted_through(self, live: JoinState) -> dict[Feed, int]:
        """Return for each feed the event time up to which Kafka may lack records, or else `LONG_AGO`."""
        by_heartbeat = self._config.kafka.clock == "heartbeat"
        return {
            feed: self._first_records.deleted_through(name, live.topics[name], by_heartbeat=by_heartbeat)
            for feed, name in live.feeds.items()
        }

    def gaps(self) -> tuple[list[Gap], str | None]:
        """Find the gaps that a new installation would. Also returns why it would wait to start, or None."""
        state = self.state()
        found = (omitted.gap for entry in state.monitors.values() for omitted in entry.omissions)
        return list(dict.fromkeys(found)), state.start_waits

    def whole_from(self, monitor: str) -> int:
        """Return the time from which a new installation would have all of a monitor's results."""
        return self.state().monitors[monitor].results.whole_from

    def state(self) -> JoinState:
        """Return the state that a new installation would have, with its clocks moved as far as they can."""
        state = self._state.model_copy(deep=True)
        return settled(
            state, self._config, {name: dict(topic.offsets) for name, topic in state.topics.items()}
        )

    def _read_on(self, live: JoinState) -> Iterator[Facts]:
        """Yield the wanted facts up to the offsets of `live`, in at least one part."""
        parts = [FACTS.unpack()]
        size = 0
        for name, topic in live.topics.items():
            for number, end in topic.offsets.items():
                for batch in self._history.read((name, number), end):
                    self._note(batch)
                    parts.append(batch.facts[batch.facts.with_code(self._codes)])
                    size += len(parts[-1])
                    if size >= _FACTS_PER_PART:
                        yield self._under_known_merges(Facts.concat(parts))
                        parts = [FACTS.unpack()]
                        size = 0
        yield self._under_known_merges(Facts.concat(parts))

    def _note(self, batch: Batch) -> None:
        """Take in all that a batch holds besides its facts."""
        self._state.take_in(batch, micros(self._config.kafka.max_leap), NEVER)
        self._first_records.note(batch)
        for key, texts in batch.vocabulary.items():
            add_spellings(self._spellings.setdefault(key, {}), texts)
        for profile in batch.summary.profiles.values():
            self.sightings |= profile.sightings
            self._counts.append(profile.counts)
        if len(self._counts) > _COUNTS_PER_SUM:
            self.counts()

    def _with_held_deaths(self, facts: Facts) -> Facts:
        """Add the deaths that Redis remembers of these patients. Any that Kafka has too is only a copy."""
        if self._redis is None or not self._deaths:
            return facts
        with plain_errors():
            stored = LoadedPatients.heads(self._redis, self._keys, distinct(facts.patient)).facts
        deaths = stored[stored.with_code(self._deaths)]
        return Facts.concat([facts, replace(deaths, late=np.zeros(len(deaths), bool))])

    def _known_merges(self, patients: Patients) -> Merges:
        if self._redis is None or not self._has_merges:
            return Merges()
        with plain_errors():
            return merges_of(self._redis, self._keys, patients)

    def _known_claims(self, stays: Stays) -> Claims:
        """Read whose Redis takes some stays to be. Events that only other monitors read may have said so."""
        if self._redis is None:
            return Claims.none()
        with plain_errors():
            claims = read_claims(self._redis, self._keys, stays)
        return claims.merged(self._known_merges(claims.patient))

    def _under_known_merges(self, facts: Facts) -> Facts:
        return replace(facts, patient=self._known_merges(facts.patient).of(facts.patient))


@contextmanager
def rereading(
    config: Config,
    monitors: Sequence[Rules],
    decoders: Mapping[str, Decoders],
    live: JoinState,
    redis: Redis | None = None,
) -> Iterator[Reread]:
    """Give a `Reread` that has read as far as `live` has, and can read on while the block lasts.

    With `redis`, the merges, deaths and stays that it knows of are used. Raises `ServiceError` if Kafka
    fails, or if a topic is no longer the one that the service has read.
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
        with closing(
            TopicHistory(config, decoders, beginnings, lambda name: live.topics[name].dating)
        ) as history:
            yield Reread(config, monitors, history, live, redis)
    except KafkaError as error:
        raise ServiceError(
            f"Kafka failed while it was read again, and nothing was changed: {type(error).__name__}"
        ) from None
