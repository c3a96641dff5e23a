"""Moves the clocks that close episodes, and tells the monitors of every gap that a clock passes.

Each topic has two times. `reached` is how far it has been read. Its `clock` follows that, but stops short of
anything that may still be missing, until that has come or has been declared a gap.
"""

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
from calwatch.feeds.gaps import MOST_OMISSIONS, Omission, omission
from calwatch.feeds.losses import Loss
from calwatch.feeds.stops.starts import ENOUGH_HOURS, Start, declared, is_backfilled, late_starts
from calwatch.feeds.stops.usual import LEARNING_SPAN
from calwatch.findings.gaps import Gap
from calwatch.results import Interruption
from calwatch.stream.join.holds import review_silences
from calwatch.stream.join.pacing import Ends
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.topic_progress import TopicProgress

log = logging.getLogger(__name__)

_START_IS_OVER = 90 * DAY
"""Once the clocks have passed this long a stretch of predictions, no feed is judged to have begun late."""
_KEPT_ACTIVITY = LEARNING_SPAN + 20 * DAY
"""How far behind the clock the sources' hours are kept: enough to judge a silence that began a while ago."""


def move_clocks(state: JoinState, config: Config, ends: Ends) -> list[Gap]:
    """Move each topic's clock as far as is safe, and note the gaps on the way in each monitor's omissions.

    `ends` are the brokers' end offsets. Returns the gaps that were new to some monitor.
    """
    gaps = list(declared(config))
    for name, topic in state.topics.items():
        lagging = topic.lagging(ends[name])
        held_at, outages = review_silences(state, name, config, is_read=not lagging)
        gaps += outages
        gaps += _gaps_from_loss(state, name, config, set(lagging))
        _drop_finished_catch_ups(topic, lagging.values())
        _set_cap(topic, held_at, lagging.values())

        day_before = topic.clock.time // DAY
        _move_clock(name, topic)
        # The first hours are needed until the start has been judged. After that, once a day is often enough.
        if state.start_is_judged and topic.clock.time // DAY > day_before:
            _forget_old_activity(state, name)
    if not state.start_is_judged:
        gaps += _judge_starts(state, config, gaps)
    return [gap for gap in gaps if _leave_out(state, config, gap)]


def _drop_finished_catch_ups(topic: TopicProgress, lagging: Collection[Position]) -> None:
    """Stop waiting for more old records once every partition has been read beyond where some were found."""
    topic.catch_ups = [
        (earliest, found_at)
        for earliest, found_at in topic.catch_ups
        if any(position.time <= found_at for position in lagging)
    ]


def _set_cap(topic: TopicProgress, held_at: int, lagging: Collection[Position]) -> None:
    """Bring the topic's cap to `held_at`, the time beyond which silent sources do not let the clock go.

    A cap falls at once. It rises only once each lagging partition has been read beyond where the topic stood
    when the rise was first seen, because a source that is catching up may look further on than it is while
    some of its records are unread.
    """
    if held_at <= topic.cap or not lagging:
        topic.cap = held_at
        topic.raised_cap = None
        return
    if topic.raised_cap is not None:
        waiting_cap, seen_at = topic.raised_cap
        if any(position.time <= seen_at for position in lagging):
            return
        topic.cap = min(held_at, waiting_cap)
    topic.raised_cap = (held_at, topic.latest)


def _move_clock(name: str, topic: TopicProgress) -> None:
    """Move the clock to what the topic has reached, but not beyond its cap or a catch-up, and never back."""
    before = topic.clock.time
    limit = min([topic.cap, *(earliest for earliest, _ in topic.catch_ups)])
    allowed = Clock(min(topic.reached.event, limit), min(topic.reached.heartbeat, limit))
    topic.clock = topic.clock.merge(allowed)
    if topic.clock.time <= before:
        return

    if topic.stalled:
        log.info("feed resumed", extra={"topic": name})
    topic.moved_at = time.time()
    topic.stalled = False
    if topic.hold:
        topic.hold.since = topic.moved_at
        topic.hold.is_reported = False


def _forget_old_activity(state: JoinState, name: str) -> None:
    topic = state.topics[name]
    activities = list(topic.activity.values())
    for feed in state.feeds_on(name):
        activities += state.profiles[feed].producers.values()
    for activity in activities:
        activity.forget_before(topic.clock.time - _KEPT_ACTIVITY)


def _gaps_from_loss(state: JoinState, name: str, config: Config, lagging: set[int]) -> Iterator[Gap]:
    """Yield a gap in each of the topic's feeds, if Kafka has lost records and the topic has gone on since.

    The gap may grow from call to call. Once its end is final, the loss is forgotten.
    """
    topic = state.topics[name]
    loss = topic.loss
    if loss is None:
        return
    end = loss.end(topic.reached.time, lagging)
    if end is None:
        return
    whole_from, is_final = end
    if config.kafka.clock == "heartbeat" and loss.cause == "retention":
        # Dumps have no order, so only a heartbeat shows that the one which was cut is over.
        whole_from = max(whole_from, loss.first_heartbeat or topic.reached.time)
    if is_final:
        topic.loss = None

    _note_in_results(state, name, config, loss, whole_from)
    is_at_start = loss.after == LONG_AGO
    for feed in state.feeds_on(name):
        # A topic that is made anew before it has begun just begins, and `complete_from` overrules the rest.
        if is_at_start and (loss.cause == "remade" or config.feeds.of(feed).complete_from):
            continue
        yield Gap(feed, loss.cause, loss.after, whole_from)


def _note_in_results(state: JoinState, name: str, config: Config, loss: Loss, resumed: int) -> None:
    """Note the episodes that have no result because Kafka lost their predictions, up to the time `resumed`.

    A loss on another feed costs no row: its episodes are `uncovered`.
    """
    if "predictions" not in state.feeds_on(name):
        return
    for monitor in config.monitors:
        results = state.monitors[monitor.name].results
        rules = Rules.of(monitor)
        if loss.after != LONG_AGO:
            if resumed > loss.after - rules.grace:
                results.interrupt(Interruption("lost", loss.after - rules.grace, resumed + rules.grace))
        elif loss.cause == "retention":
            # A patient who was last scored just before the cut may be part way through an episode.
            omitted = omission(Gap.at_start("predictions", "retention", resumed), rules)
            results.begin_at((omitted.through if omitted else resumed) + 1)


def _judge_starts(state: JoinState, config: Config, new_gaps: list[Gap]) -> list[Gap]:
    """Return the gaps of the feeds that surely began late, and note in the state whether any is in doubt."""
    reached = {feed: state.topics[name].reached.time for feed, name in state.feeds.items()}
    known_gaps = [omitted.gap for monitor in state.monitors.values() for omitted in monitor.omissions]
    # A feed whose start Kafka has deleted looks late, but has its gap already.
    cut_feeds = {gap.feed for gap in (*new_gaps, *known_gaps) if gap.cause == "retention"}
    judged_feeds = set(config.needed_feeds) - cut_feeds
    starts = [
        start for start in late_starts(config, state.profiles, reached) if start.gap.feed in judged_feeds
    ]
    state.start_waits = _reason_to_wait(state, starts)
    state.start_is_judged = not state.start_waits and _start_is_over(state, config)
    return [start.gap for start in starts if start.is_sure]


def _reason_to_wait(state: JoinState, starts: list[Start]) -> str | None:
    """Say why no episode may close yet, if a start is in doubt and more of its feed is still to come."""
    for start in starts:
        feed = start.gap.feed
        reached = state.topics[state.feeds[feed]].reached.time
        if not start.is_sure and not is_backfilled(state.profiles[feed], reached):
            return (
                f"the {feed} feed began well after the predictions, and more of it must come to tell whether "
                f"it was switched on late; set feeds.{feed}.complete_from if you know"
            )
    return None


def _start_is_over(state: JoinState, config: Config) -> bool:
    """Tell whether the clocks have passed so many predictions that a late start would have shown by now."""
    scored, _ = heard(state.profiles["predictions"].producers.values(), state.slowest(config))
    return len(scored) > ENOUGH_HOURS and int(scored[-1] - scored[ENOUGH_HOURS]) * HOUR > _START_IS_OVER


def _leave_out(state: JoinState, config: Config, gap: Gap) -> bool:
    """Have each monitor leave out the episodes that a gap touches. Returns whether it was new to any."""
    is_new = False
    for monitor in config.monitors:
        progress = state.monitors[monitor.name]
        omitted = omission(gap, Rules.of(monitor), progress.closed_through)
        if omitted is None:
            continue
        known = _index_of_gap(progress.omissions, gap)
        if known is None:
            progress.omissions = [*progress.omissions, omitted][-MOST_OMISSIONS:]
            is_new = True
        elif omitted.through > progress.omissions[known].through:
            progress.omissions[known] = replace(progress.omissions[known], gap=gap, through=omitted.through)
    return is_new


def _index_of_gap(omissions: list[Omission], gap: Gap) -> int | None:
    """Find the omission that is for the same gap. Its end is ignored, since that may have moved since."""
    for index, omitted in enumerate(omissions):
        if replace(omitted.gap, before=gap.before) == gap:
            return index
    return None
