"""Decides which silent producers and partitions a topic's clock waits for, and what gaps they leave.

While the clock waits, the topic has a **hold**: episodes stay open, so a source that sends what it missed
loses nothing. If it goes on with later events and the missing ones do not come, its outage becomes a gap.
"""

import time
from collections.abc import Iterator

from calwatch.config import Config
from calwatch.events.inputs import Feed, match_key
from calwatch.events.times import DAY, NEVER, micros
from calwatch.feeds.activity import Activity
from calwatch.feeds.gaps import after_retiring
from calwatch.feeds.stops import sources
from calwatch.feeds.stops.sources import Silence
from calwatch.findings.gaps import Gap
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.topic_progress import Hold, TopicProgress


def review_silences(state: JoinState, name: str, config: Config, *, is_read: bool) -> tuple[int, list[Gap]]:
    """Judge the silences on the topic `name`, and set or lift its hold.

    `is_read` says that the topic has no unread record. Returns the time beyond which its clock may not go,
    which is `NEVER` if there is no hold, and the gaps that outages have left.
    """
    topic = state.topics[name]
    now = topic.reached.time
    grace = max(micros(monitor.grace) for monitor in config.monitors)
    # With a heartbeat long after the last event, all the sources are quiet and none has been left behind.
    all_are_quiet = topic.reached.heartbeat >= topic.reached.event + DAY

    gaps: list[Gap] = []
    awaited: list[Silence] = []
    ended_outages: dict[str, int] = {}
    for feed, silence, activity in _silences(state, name, config):
        if activity is None:
            gaps += after_retiring(feed, silence, state.profiles, now)
        elif silence.before is None:
            if silence.is_outage or not all_are_quiet:
                awaited.append(silence)
        else:
            # The source is back. What it missed may be on its way, or unread on another partition.
            # The key is stored, so its form must stay.
            source_kind = "partition" if isinstance(silence.source, int) else "producer"
            key = f"{feed} {silence.after} {source_kind} {silence.source}"
            ended_outages[key] = topic.holes.get(key, topic.latest)
            has_had_time = now >= silence.before + max(grace, DAY) or activity.heartbeat_time >= now
            is_read_past = is_read or now > ended_outages[key]
            if has_had_time and is_read_past:
                gaps.append(Gap(feed, "silence", silence.after, silence.before, silence.source))
            else:
                awaited.append(silence)

    topic.holes = ended_outages
    topic.hold = _hold(awaited, topic.hold, now, grace)
    return min((silence.after for silence in awaited), default=NEVER), gaps


def _hold(awaited: list[Silence], earlier: Hold | None, now: int, grace: int) -> Hold | None:
    """Describe the wait for some silences. If any is an outage that still lasts, only those are named."""
    if not awaited:
        return None
    # A producer may be behind by `grace` and still be on time.
    outages = [
        silence
        for silence in awaited
        if silence.is_outage and not silence.before and now - silence.after > grace
    ]
    named = {silence.source for silence in outages or awaited}
    return Hold(
        producers=sorted(source for source in named if isinstance(source, str)),
        partitions=sorted(source for source in named if isinstance(source, int)),
        is_outage=bool(outages),
        since=earlier.since if earlier else time.time(),
        is_reported=earlier.is_reported if earlier else False,
    )


def _silences(state: JoinState, name: str, config: Config) -> Iterator[tuple[Feed, Silence, Activity | None]]:
    """Yield the silences on a topic that its clock has yet to pass.

    Each comes with its feed, and with its source's activity, or None if the source is a retired producer. A
    partition's silence comes once for each feed on the topic.
    """
    topic = state.topics[name]
    feeds = state.feeds_on(name)
    since = topic.clock.time
    now = topic.reached.time
    by_heartbeat = config.kafka.clock == "heartbeat"

    # By producer, the time up to which it is known to have sent everything.
    complete_to: dict[str, int] = {}
    for feed in feeds:
        profile = state.profiles[feed]
        settings = config.feeds.of(feed)
        retired = set(map(match_key, settings.retired))
        unusual = sources.of_producers(profile, since, now)
        expected = sources.of_expected(profile, settings, now, by_heartbeat=by_heartbeat)
        for silence in (*unusual, *expected):
            key = match_key(str(silence.source))
            activity = None if key in retired else profile.producers.get(key, Activity())
            yield feed, silence, activity
        complete_to |= {key: producer.heartbeat_time for key, producer in profile.producers.items() if key}
        complete_to |= dict.fromkeys(retired, NEVER)

    retired_partitions = {number for feed in feeds for number in config.feeds.of(feed).retired_partitions}
    for silence in sources.of_partitions(topic.activity, since, now):
        partition = int(silence.source)
        if partition in retired_partitions or _producers_account_for(silence, topic, complete_to):
            continue
        for feed in feeds:
            yield feed, silence, topic.activity[partition]


def _producers_account_for(silence: Silence, topic: TopicProgress, complete_to: dict[str, int]) -> bool:
    """Tell whether a partition's silence can be ignored, because of what is known of its named producers.

    It can if the partition and one producer have only each other, since that producer is judged itself. It
    also can if every producer on the partition has said that it sent everything through the silence.
    """
    partition = int(silence.source)
    producers = topic.senders.get(partition, set())
    if not producers or "" in producers:
        return False
    send_elsewhere = any(
        producers & others for number, others in topic.senders.items() if number != partition
    )
    if len(producers) == 1 and not send_elsewhere:
        return True
    # A silence that still lasts has no end to reach, so heartbeats within the last day will do.
    needed = silence.before or topic.reached.time - DAY
    return all(complete_to.get(producer, -NEVER) >= needed for producer in producers)
