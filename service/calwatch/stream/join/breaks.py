"""Notices a topic that is no longer the log that was read, and sets its offsets back to where it still is."""

import logging
import secrets

from calwatch.feeds.losses import Loss
from calwatch.stream.kafka.ends import Brokers, TopicEnds
from calwatch.stream.store.keys import UNSEEN
from calwatch.stream.store.step import Step
from calwatch.stream.store.topic_progress import TopicProgress

log = logging.getLogger(__name__)


def follow_breaks(step: Step, name: str, ends: TopicEnds, brokers: Brokers) -> None:
    """Call it with each new answer of the brokers, before any clock rests on that."""
    topic = step.state.topics[name]
    if topic.generation == UNSEEN:
        _fence(step, name, UNSEEN)
    elif topic.topic_id and ends.topic_id and ends.topic_id != topic.topic_id:
        step.warn(log, "the topic was made anew; reading it from its start", topic=name)
        step.writes.delete(*(step.keys.offset(name, number) for number in {*topic.offsets, *ends.offsets}))
        _note_loss(topic, Loss("remade", topic.reached.time, set(ends.offsets)))
        topic.offsets, topic.partitions, topic.positions, topic.promises = {}, {}, {}, []
        topic.activity, topic.senders = {}, {}
        _fence(step, name)
    elif shared := _shared_with_new_leaders(name, topic, ends, brokers):
        for number, offset in shared.items():
            if offset < topic.epochs.get(number, (0, topic.offsets.get(number, 0)))[1]:
                step.warn(log, "Kafka has lost records", topic=name, partition=number, offset=offset)
                _note_loss(topic, Loss("truncated", topic.reached.time, {number}))
                topic.partitions.pop(number, None)
                topic.positions.pop(number, None)
        # Even after a clean election, since what was read beyond `shared` may have been the old leader's.
        for number in ends.offsets:
            if number in topic.offsets:
                topic.offsets[number] = min(topic.offsets[number], shared.get(number, topic.offsets[number]))
                step.writes.set(step.keys.offset(name, number), topic.offsets[number])
            else:
                step.writes.delete(step.keys.offset(name, number))
        _fence(step, name)
    topic.topic_id = ends.topic_id or topic.topic_id
    topic.epochs = {number: (epoch, ends.offsets[number]) for number, epoch in ends.epochs.items()}


def _shared_with_new_leaders(
    name: str, topic: TopicProgress, ends: TopicEnds, brokers: Brokers
) -> dict[int, int]:
    """For each partition whose log may have changed, the offset up to which it has not."""
    shared = {}
    for number, end in ends.offsets.items():
        if number in topic.epochs and ends.epochs.get(number, -1) > (epoch := topic.epochs[number][0]):
            offset = brokers.end_of_epoch(name, number, epoch)
            shared[number] = end if offset is None else offset
        elif end < topic.offsets.get(number, 0):
            shared[number] = end
    return shared


def _note_loss(topic: TopicProgress, loss: Loss) -> None:
    if earlier := topic.loss:
        loss.after = min(loss.after, earlier.after)
        if loss.cause != "remade":
            loss.waiting, loss.resumed = loss.waiting | earlier.waiting, earlier.resumed
    topic.loss = loss


def _fence(step: Step, name: str, prefix: str = "") -> None:
    step.state.topics[name].generation = generation = prefix + secrets.token_hex(8)
    step.writes.set(step.keys.generation(name), generation)
