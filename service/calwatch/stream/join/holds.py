"""Which producers and partitions a topic's clock must wait for, and the gaps that they leave."""

import time
from collections.abc import Iterator

from calwatch.config import Config
from calwatch.events.inputs import Feed, match_key
from calwatch.events.times import DAY, NEVER, micros
from calwatch.feeds import silences
from calwatch.feeds.activity import Activity
from calwatch.feeds.gaps import Gap, after_retiring
from calwatch.feeds.silences import Silence
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.topic_progress import Hold, TopicProgress


def review_silences(state: JoinState, name: str, config: Config, *, is_read: bool) -> tuple[int, list[Gap]]:
    """The time beyond which the clock may not go, and the gaps. `is_read`: the topic has no unread record."""
    topic, gaps, holding = state.topics[name], [], []
    now, grace = topic.reached.time, max(micros(monitor.grace) for monitor in config.monitors)
    # With a heartbeat long after the last event, all are quiet, and nobody has been left behind.
    is_over = topic.reached.heartbeat >= topic.reached.event + DAY
    holes, topic.holes = topic.holes, {}
    for feed, silence, activity in _silences(state, name, config):
        if activity is None:
            gaps += after_retiring(feed, silence, state.profiles, now)
        elif silence.before is None:
            holding += [silence] * (silence.is_outage or not is_over)
        else:
            # What is missing may be on its way, or unread on another partition.
            key = f"{feed} {silence.after} {silences.in_words(silence.source)}"
            topic.holes[key] = holes.get(key, topic.latest)
            has_had_time = now >= silence.before + max(grace, DAY) or activity.heartbeat[0] >= now
            if has_had_time and (is_read or now > topic.holes[key]):
                gaps.append(Gap(feed, "silence", silence.after, silence.before, silence.source))
            else:
                holding.append(silence)

    # A producer may be behind by `grace` without breaking its promise.
    outages = [each for each in holding if each.is_outage and not each.before and now - each.after > grace]
    named = outages or holding
    topic.hold = (
        Hold(
            producers=sorted({each.source for each in named if isinstance(each.source, str)}),
            partitions=sorted({each.source for each in named if isinstance(each.source, int)}),
            is_outage=bool(outages),
            since=topic.hold.since if topic.hold else time.time(),
            is_reported=bool(topic.hold and topic.hold.is_reported),
        )
        if holding
        else None
    )
    return min((each.after for each in holding), default=NEVER), gaps


def _silences(state: JoinState, name: str, config: Config) -> Iterator[tuple[Feed, Silence, Activity | None]]:
    """Each with its source's activity, or None if that is retired."""
    topic, promised = state.topics[name], dict[str, int]()
    since, now = topic.clock.time, topic.reached.time
    for feed in (feeds := state.feeds_on(name)):
        profile, settings = state.profiles[feed], config.feeds.of(feed)
        retired, by_heartbeat = set(map(match_key, settings.retired)), config.kafka.clock == "heartbeat"
        for silence in (
            *silences.of_producers(profile, since, now),
            *silences.of_expected(profile, settings, now, by_heartbeat=by_heartbeat),
        ):
            key = match_key(str(silence.source))
            yield feed, silence, None if key in retired else profile.producers.get(key, Activity())
        promised |= {key: each.heartbeat[0] for key, each in profile.producers.items() if key}
        promised |= dict.fromkeys(retired, NEVER)

    ignored = {number for feed in feeds for number in config.feeds.of(feed).retired_partitions}
    for silence in silences.of_partitions(topic.activity, since, now):
        number = int(silence.source)
        if number not in ignored and not _is_up_to_its_producers(topic, number, promised, silence):
            yield from ((feed, silence, topic.activity[number]) for feed in feeds)


def _is_up_to_its_producers(
    topic: TopicProgress, number: int, promised: dict[str, int], silence: Silence
) -> bool:
    """Whether it is one named producer's only partition, or all its producers have vouched for the time."""
    senders = topic.senders.get(number, set())
    if not senders or "" in senders:
        return False
    elsewhere = any(senders & others for partition, others in topic.senders.items() if partition != number)
    vouched = min(promised.get(sender, -NEVER) for sender in senders)
    return (len(senders) == 1 and not elsewhere) or vouched >= (silence.before or topic.reached.time - DAY)
