"""What `serve` would refuse, or begin with, on these servers. `check --connect` asks, and changes nothing."""

from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any

from kafka import KafkaAdminClient, TopicPartition, errors
from redis import Redis

from calwatch.config import Config
from calwatch.errors import ServiceError
from calwatch.events.times import NEVER, micros
from calwatch.stream.admin.delays import sampled_delays
from calwatch.stream.admin.reread import blank_state, settled
from calwatch.stream.kafka.decoding import Decoders
from calwatch.stream.kafka.ends import Brokers
from calwatch.stream.kafka.history import TopicHistory
from calwatch.stream.kafka.offset_ranges import Bookmark, Partition
from calwatch.stream.kafka.refusals import passed_by_retention, state_lost
from calwatch.stream.kafka.roll import refuse_shared_group
from calwatch.stream.kafka.topics import connect_admin, obstacle_to_steps
from calwatch.stream.store.keys import Keys, was_set_back
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import read_state
from calwatch.wording.feeds.delays import grace_advice
from calwatch.wording.gaps import reported_gap

_FIRST_RECORDS = 5_000
"""How many records of each partition are read to see how a new installation would begin."""

_Descriptions = Mapping[str, Any]
"""kafka-python's descriptions of topics or groups, by name."""


def kafka_notes(
    redis: Redis, config: Config, decoders: Mapping[str, Decoders], missing: list[str]
) -> Iterator[str]:
    """Yield a sentence for each thing that an operator should know of Kafka before running `serve`.

    Raises the `ServiceError` that would stop `serve`. `missing` are the topics that it has yet to create.
    """
    try:
        with connect_admin(config.kafka) as admin, closing(Brokers(config.kafka)) as brokers:
            yield from _notes(redis, config, decoders, missing, admin, brokers)
    except errors.KafkaError as error:
        raise ServiceError(f"Kafka failed while checking the topics: {type(error).__name__}") from None


def _notes(
    redis: Redis,
    config: Config,
    decoders: Mapping[str, Decoders],
    missing: list[str],
    admin: KafkaAdminClient,
    brokers: Brokers,
) -> Iterator[str]:
    # 1. Can this user work with the topics that exist?
    topics = config.kafka.topics
    present = [name for name in (*topics.inputs, topics.alarms, topics.dead_letters) if name not in missing]
    described = {topic["name"]: topic for topic in admin.describe_topics(present)} if present else {}
    yield from _replication_notes(admin, described)
    denied = ", ".join(_denied_rights(brokers, config, described))
    if denied:
        # A user who may write to the inputs can be meant for `publish` alone.
        if _lacking(described, topics.inputs, "WRITE"):
            raise ServiceError(f"Kafka denies {denied}: ask for the ACLs in docs/recipes/security.md")
        yield f"Kafka denies {denied}: publish will run, but serve will not."
        return
    refuse_shared_group(redis, config.kafka)
    if obstacle := obstacle_to_steps(admin, config.kafka, create=False):
        yield (
            f"Alarms will page, but no pager can learn that one was acknowledged or closed, "
            f"because {obstacle}."
        )

    # 2. Does Kafka still have all that Redis lacks?
    inputs = [name for name in topics.inputs if name in present]
    answers = brokers.ends(inputs) if inputs else {}
    if any(not answer.topic_id for answer in answers.values()):
        yield "Its topics have no ids, as before Kafka 2.8, so one that is made anew may go unnoticed."
    ends = {name: answers[name].offsets if name in answers else {} for name in topics.inputs}
    partitions = [(name, number) for name, offsets in ends.items() for number in offsets]
    beginnings = brokers.beginnings(partitions) if inputs else {}
    state = read_state(redis, Keys(config.kafka.group))
    remade = [
        name for name in inputs if state and state.topics[name].topic_id not in (None, answers[name].topic_id)
    ]
    for name in remade:
        yield f"The topic {name} was made anew: serve will read it from its start."
    read_on = {(name, number): first for (name, number), first in beginnings.items() if name not in remade}
    _refuse_lost_history(redis, config, admin, read_on)

    # 3. What is left out, or waited for?
    if state is None:
        state = _first_look(config, decoders, beginnings, ends)
    for name, entry in state.monitors.items():
        if entry.active:
            for omission in entry.omissions:
                yield f"Monitor {name}: {reported_gap(omission, config.zone).message}"
    yield from grace_advice(
        config.monitors, {feed: profile.delays for feed, profile in state.profiles.items()}
    )
    if state.start_waits:
        yield f"No episode will close yet: {state.start_waits}."


def _replication_notes(admin: KafkaAdminClient, described: _Descriptions) -> Iterator[str]:
    """Name the topics that have a partition with one replica, if the cluster could hold more."""
    unreplicated = sorted(
        name
        for name, topic in described.items()
        if any(len(partition["replica_nodes"]) < 2 for partition in topic["partitions"])
    )
    if unreplicated and len(admin.describe_cluster()["brokers"]) > 1:
        yield f"With one replica, these stop calwatch when one broker stops: {', '.join(unreplicated)}."


def _lacking(described: _Descriptions, names: list[str], operation: str) -> list[str]:
    """Return the named topics or groups on which this user may not do an operation, such as "READ".

    A broker that does not say what is allowed is taken to allow it.
    """
    allowed = {name: described[name].get("authorized_operations") for name in names if name in described}
    return [name for name, operations in allowed.items() if operations and operation not in operations]


def _denied_rights(brokers: Brokers, config: Config, described: _Descriptions) -> list[str]:
    """Return the rights that `serve` needs and this user lacks, each in the words of an ACL."""
    topics = config.kafka.topics
    outputs = [topics.alarms, topics.dead_letters]
    denied = [f"Read on {topic}" for topic in _lacking(described, topics.inputs, "READ")]
    denied += [f"Write on {topic}" for topic in _lacking(described, outputs, "WRITE")]
    if not _may_join(brokers, config.kafka.group):
        denied.append(f"Read on the group {config.kafka.group}")
    return denied


def _may_join(brokers: Brokers, name: str) -> bool:
    """Whether this user may join the consumer group, which has that name."""
    try:
        group = brokers.group()
    except errors.AuthorizationError:
        return False
    # kafka-python gives a group's own error only as text.
    if "Authorization" in (group["error"] or ""):
        return False
    return not _lacking({name: group}, [name], "READ")


def _refuse_lost_history(
    redis: Redis, config: Config, admin: KafkaAdminClient, beginnings: Mapping[Partition, int]
) -> None:
    """Raise `ServiceError`, as a worker would, if retention has dropped records that Redis lacks."""
    keys = Keys(config.kafka.group)
    cut = {partition: first for partition, first in beginnings.items() if first > 0}
    commits = admin.list_group_offsets(keys.group)[keys.group] if cut else {}
    for partition, first in sorted(cut.items()):
        topic, number = partition
        bookmark = Bookmark.of(*redis.mget(keys.offset(topic, number), keys.generation(topic)))
        if bookmark.offset is not None:
            if bookmark.offset < first:
                raise passed_by_retention(partition, bookmark.offset)
        elif not was_set_back(bookmark.generation):
            # A commit shows that Redis once had an offset.
            commit = commits.get(TopicPartition(topic, number))
            if commit and commit.offset > 0:
                raise state_lost(partition, first)


def _first_look(
    config: Config,
    decoders: Mapping[str, Decoders],
    beginnings: Mapping[Partition, int],
    ends: dict[str, dict[int, int]],
) -> JoinState:
    """Return the state that a new installation would have after the first records of each partition."""
    state = blank_state(config)
    max_leap = micros(config.kafka.max_leap)
    batches = []
    with closing(TopicHistory(config, decoders, beginnings)) as history:
        for (topic, number), first in beginnings.items():
            end = min(ends[topic][number], first + _FIRST_RECORDS)
            for batch in history.read((topic, number), end, is_closed=False):
                state.take_in(batch, max_leap, NEVER)
                batches.append(batch)
    for feed, profile in state.profiles.items():
        profile.delays = sampled_delays(config, feed, batches, state.topics[state.feeds[feed]].latest)
    return settled(state, config, ends)
