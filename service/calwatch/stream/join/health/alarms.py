"""Raises and closes `feed_incomplete`. However many holes a feed has at once, they are one alarm."""

from collections.abc import Sequence

from calwatch.config import Config
from calwatch.events.inputs import FEEDS, Feed
from calwatch.events.times import DAY, LONG_AGO, NEVER
from calwatch.findings.alarms import FeedIncomplete
from calwatch.findings.holes import Hole
from calwatch.findings.warnings import ModelSilent, NotWatched
from calwatch.stream.store.alarms import close_alarm, raise_alarm
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step
from calwatch.wording.alarms import ENDED
from calwatch.wording.feeds.alarms import feed_incomplete_alarm

# A feed that comes in daily dumps can show a hole and its end at once. That is still news for this long.
_STILL_NEWS = 2 * DAY


def report_holes(step: Step, config: Config, *, has_judged: bool) -> None:
    """Bring each feed's alarm into line with its holes. `has_judged` says that this step has judged them."""
    state = step.state
    for feed in FEEDS:
        holes = _latest_run([hole for hole in state.health.holes if hole.feed == feed])
        is_lasting = any(hole.recovered is None for hole in holes)
        # A hole that is found later may have begun earlier, so the alarm can have the id of any in the run.
        ids = {FeedIncomplete(config.kafka.group, [hole]).alarm_id for hole in holes}
        is_raised = False
        for alarm in state.raised("feed_incomplete"):
            if alarm.feed != feed:
                continue
            if alarm.alarm_id in ids and (is_lasting or not has_judged):
                is_raised = True
            else:
                close_alarm(step, alarm, note=ENDED["feed_incomplete"])
        if not holes:
            continue

        if not is_raised and (is_lasting or _is_news(holes, state)) and _may_page(state, config, feed):
            incomplete = FeedIncomplete(config.kafka.group, holes)
            raise_alarm(step, feed_incomplete_alarm(incomplete, config))
            is_raised = True
        if is_raised:
            state.health.reported[feed] = _found(holes[-1])


def is_due_to_a_hole(warning: NotWatched, holes: Sequence[Hole]) -> bool:
    """Tell whether the `holes` that concern a monitor account for its not being watched.

    Only a model's silence can come of one, since episodes that a gap leaves out give no such warning. A hole
    that is only suspected has paged nobody, and stays so for ever if the model sends nothing more.
    """
    lasting = (hole for hole in holes if hole.found is not None and hole.recovered is None)
    return isinstance(warning, ModelSilent) and any(hole.feed == "predictions" for hole in lasting)


def _latest_run(holes: Sequence[Hole]) -> list[Hole]:
    """Return the last of one feed's found holes, back to when it had none, in the order of their finding."""
    run: list[Hole] = []
    ends = LONG_AGO
    for hole in sorted((hole for hole in holes if hole.found is not None), key=_found):
        if _found(hole) > ends:
            run = []
        run.append(hole)
        ends = max(ends, NEVER if hole.recovered is None else hole.recovered)
    return run


def _is_news(ended: Sequence[Hole], state: JoinState) -> bool:
    """Tell whether a run of holes that are over has had no alarm, and has only just ended."""
    last = ended[-1]
    if _found(last) <= state.health.reported.get(last.feed, LONG_AGO):
        return False
    recently = state.health.judged[last.feed] - _STILL_NEWS
    return any(hole.recovered is not None and hole.recovered > recently for hole in ended)


def _may_page(state: JoinState, config: Config, feed: Feed) -> bool:
    """Nobody is paged while unread records may show the hole's end, nor twice for a feed that has stalled."""
    needed = (state.topics[name] for other, name in state.feeds.items() if other in config.needed_feeds)
    is_in_backlog = any(topic.backlog == "reading" for topic in needed)
    return not is_in_backlog and not state.topics[state.feeds[feed]].stalled


def _found(hole: Hole) -> int:
    assert hole.found is not None
    return hole.found
