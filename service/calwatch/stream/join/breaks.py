"""Notices a topic that is no longer the log that was read, and sets its offsets back to where it still is.

That happens when a topic is deleted and made anew, and when a partition gets a new leader that lacks the old
one's last records. The stored offsets would then point at other records, and some would never be read.
"""

import logging
import secrets
import time

from calwatch.feeds.losses import Loss
from calwatch.stream.kafka.ends import Brokers, TopicEnds
from calwatch.stream.store.keys import UNSEEN
from calwatch.stream.store.step import Step
from calwatch.stream.store.topic_progress import TopicProgress

log = logging.getLogger(__name__)


def follow_breaks(step: Step, name: str, ends: TopicEnds, brokers: Brokers) -> None:
    """Compare what the brokers say of the topic `name` with what was read, and set it back if they differ.

    Call it with each new answer of the brokers, before any clock rests on that answer. It does not commit.
    """
    topic = step.state.topics[name]
    if topic.generation == UNSEEN:
        # No worker stores or commits anything before this, so an offset in Kafka is from an earlier state.
        if brokers.has_commits(name, ends.offsets):
            topic.rebuilt_at = time.time()
        topic.backlog = "reading"
        _begin_generation(step, name, prefix=UNSEEN)
    elif topic.topic_id and ends.topic_id and ends.topic_id != topic.topic_id:
        _read_from_start(step, name, ends)
    elif unchanged_until := _unchanged_until(name, topic, ends, brokers):
        _set_back(step, name, ends, unchanged_until)
    topic.topic_id = ends.topic_id or topic.topic_id
    topic.epochs = {partition: (epoch, ends.offsets[partition]) for partition, epoch in ends.epochs.items()}


def _read_from_start(step: Step, name: str, ends: TopicEnds) -> None:
    """Forget all that is known of the partitions of a topic that was made anew. Its clock stays."""
    topic = step.state.topics[name]
    step.warn(log, "the topic was made anew; reading it from its start", topic=name)
    step.writes.delete(*(step.keys.offset(name, partition) for partition in {*topic.offsets, *ends.offsets}))
    _note_loss(topic, Loss("remade", topic.reached.time, set(ends.offsets)))
    topic.forget_partitions()
    _begin_generation(step, name)


def _unchanged_until(name: str, topic: TopicProgress, ends: TopicEnds, brokers: Brokers) -> dict[int, int]:
    """Return, for each partition whose log may have changed, the offset up to which it has not.

    A log may have changed if it has a new leader, or now ends before the offset that was read.
    """
    offsets = {}
    for partition, end in ends.offsets.items():
        known_epoch, _ = topic.epochs.get(partition, (None, None))
        if known_epoch is not None and ends.epochs.get(partition, -1) > known_epoch:
            end_of_epoch = brokers.end_of_epoch(name, partition, known_epoch)
            offsets[partition] = end if end_of_epoch is None else end_of_epoch
        elif end < topic.offsets.get(partition, 0):
            offsets[partition] = end
    return offsets


def _set_back(step: Step, name: str, ends: TopicEnds, unchanged_until: dict[int, int]) -> None:
    """Note the records that are lost, and have the workers read on from where the logs are unchanged."""
    topic = step.state.topics[name]
    for partition, offset in unchanged_until.items():
        if offset < _last_known_end(topic, partition):
            step.warn(log, "Kafka has lost records", topic=name, partition=partition, offset=offset)
            _note_loss(topic, Loss("truncated", topic.reached.time, {partition}))
            topic.partitions.pop(partition, None)
            topic.positions.pop(partition, None)

    # This is needed even if nothing was lost: what was read beyond those offsets may be the old leader's.
    # Batches in the inbox will not count as read, so every partition goes back to what has been taken in.
    for partition in ends.offsets:
        key = step.keys.offset(name, partition)
        if partition not in topic.offsets:
            step.writes.delete(key)
            continue
        if partition in unchanged_until:
            topic.offsets[partition] = min(topic.offsets[partition], unchanged_until[partition])
        step.writes.set(key, topic.offsets[partition])
    _begin_generation(step, name)


def _last_known_end(topic: TopicProgress, partition: int) -> int:
    """Return the end offset that the last leader gave or, if it gave no epoch, the offset that was read."""
    if partition in topic.epochs:
        _, end = topic.epochs[partition]
        return end
    return topic.offsets.get(partition, 0)


def _note_loss(topic: TopicProgress, loss: Loss) -> None:
    """Keep a loss on the topic, merged with any earlier one whose end is not yet known."""
    earlier = topic.loss
    if earlier:
        loss.after = min(loss.after, earlier.after)
        if loss.cause != "remade":
            loss.waiting |= earlier.waiting
            loss.resumed = earlier.resumed
    topic.loss = loss


def _begin_generation(step: Step, name: str, prefix: str = "") -> None:
    """Give the topic a new random generation, so that no record which a worker fetched earlier is stored."""
    generation = prefix + secrets.token_hex(8)
    step.state.topics[name].generation = generation
    step.writes.set(step.keys.generation(name), generation)
