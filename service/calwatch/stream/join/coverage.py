"""Lets the clocks follow what the topics have reached, once every gap on the way is known to the monitors."""

import logging
import time
from collections.abc import Collection, Iterator
from dataclasses import replace

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, HOUR, LONG_AGO
from calwatch.feeds.activity import heard
from calwatch.feeds.backlog import Position
from calwatch.feeds.clocks import Clock
from calwatch.feeds.gaps import Gap, omission
from calwatch.feeds.silences import HABIT
from calwatch.feeds.starts import declared, is_backfilled, late_starts
from calwatch.stream.join.holds import review_silences
from calwatch.stream.join.pacing import Ends
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.topic_progress import TopicProgress

log = logging.getLogger(__name__)

_START_IS_OVER = 90 * DAY
_KEPT_ACTIVITY = HABIT + 20 * DAY
_MOST_OMISSIONS = 100


def move_clocks(state: JoinState, config: Config, ends: Ends) -> list[Gap]:
    """Returns the gaps that some monitor did not know of."""
    gaps = list(declared(config))
    for name, topic in state.topics.items():
        lagging = topic.lagging(ends[name])
        limit, holes = review_silences(state, name, config, is_read=not lagging)
        gaps += [*holes, *_losses(state, name, config, set(lagging))]
        _cap(topic, limit, lagging.values())
        if _move(name, topic) and state.start_is_judged:
            profiles = (state.profiles[feed] for feed in state.feeds_on(name))
            for each in (
                *topic.activity.values(),
                *(a for profile in profiles for a in profile.producers.values()),
            ):
                each.forget_before(topic.clock.time - _KEPT_ACTIVITY)
    if not state.start_is_judged:
        gaps += _late_starts(state, config, gaps)
    return [gap for gap in gaps if _leave_out(state, config, gap)]


def _cap(topic: TopicProgress, limit: int, lagging: Collection[Position]) -> None:
    """A source that is catching up may look further on than it is, while some of its records are unread."""
    topic.catch_ups = [
        (old, until) for old, until in topic.catch_ups if any(position.time <= until for position in lagging)
    ]
    if limit <= topic.cap or not lagging:
        topic.cap, topic.raised_cap = limit, None
    elif topic.raised_cap is None:
        topic.raised_cap = limit, topic.latest
    elif all(position.time > topic.raised_cap[1] for position in lagging):
        topic.cap, topic.raised_cap = min(limit, topic.raised_cap[0]), (limit, topic.latest)


def _move(name: str, topic: TopicProgress) -> bool:
    """Returns whether the clock has entered another day."""
    before, limit = topic.clock.time, min([topic.cap, *(old for old, _ in topic.catch_ups)])
    topic.clock = topic.clock.merge(
        Clock(min(topic.reached.event, limit), min(topic.reached.heartbeat, limit))
    )
    if topic.clock.time > before:
        if topic.stalled:
            log.info("feed resumed", extra={"topic": name})
        topic.moved_at, topic.stalled = time.time(), False
        if topic.hold:
            topic.hold.since, topic.hold.is_reported = topic.moved_at, False
    return topic.clock.time // DAY > before // DAY


def _losses(state: JoinState, name: str, config: Config, lagging: set[int]) -> Iterator[Gap]:
    topic = state.topics[name]
    if not (loss := topic.loss) or not (end := loss.end(topic.reached.time, lagging)):
        return
    before, is_final = end
    if config.kafka.clock == "heartbeat" and loss.cause == "retention":
        # Dumps have no order, so only a heartbeat shows that the one which was cut is over.
        before = max(before, loss.first_heartbeat or topic.reached.time)
    if is_final:
        topic.loss = None
    for feed in state.feeds_on(name):
        is_at_start = loss.after == LONG_AGO
        if not is_at_start or (loss.cause != "remade" and not config.feeds.of(feed).complete_from):
            yield Gap(feed, loss.cause, loss.after, before)


def _late_starts(state: JoinState, config: Config, known: list[Gap]) -> list[Gap]:
    reached = {feed: state.topics[name].reached.time for feed, name in state.feeds.items()}
    omitted = (each.gap for entry in state.monitors.values() for each in entry.omissions)
    cut = {gap.feed for gap in (*known, *omitted) if gap.cause == "retention"}
    starts = [
        start
        for start in late_starts(config, state.profiles, reached)
        if start.gap.feed in {*config.needed_feeds} - cut
    ]
    in_doubt = [start.gap.feed for start in starts if not start.is_sure]
    state.start_waits = next(
        (
            f"the {feed} feed began well after the predictions, and more of it must come to tell whether it "
            f"was switched on late; set feeds.{feed}.complete_from if you know"
            for feed in in_doubt
            if not is_backfilled(state.profiles[feed], reached[feed])
        ),
        None,
    )
    # The clocks have passed so many hours of predictions that a feed which had not begun would have shown.
    scored, _ = heard(state.profiles["predictions"].producers.values(), state.slowest(config))
    state.start_is_judged = (
        not state.start_waits and len(scored) > 12 and int(scored[-1] - scored[12]) * HOUR > _START_IS_OVER
    )
    return [start.gap for start in starts if start.is_sure]


def _leave_out(state: JoinState, config: Config, gap: Gap) -> bool:
    is_new = False
    for monitor in config.monitors:
        entry = state.monitors[monitor.name]
        if not (new := omission(gap, Rules.of(monitor), entry.closed_through)):
            continue
        same = (
            place for place, each in enumerate(entry.omissions) if replace(each.gap, before=gap.before) == gap
        )
        if (place := next(same, None)) is None:
            entry.omissions, is_new = [*entry.omissions, new][-_MOST_OMISSIONS:], True
        elif new.through > entry.omissions[place].through:
            entry.omissions[place] = replace(entry.omissions[place], gap=gap, through=new.through)
    return is_new
