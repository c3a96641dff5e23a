"""Sets back the clocks that have run ahead. This is the part of `calwatch mend` that concerns the feeds."""

from calwatch.events.times import HOUR, LONG_AGO, NEVER
from calwatch.feeds.activity import Activity, heard
from calwatch.feeds.clocks import Clock
from calwatch.feeds.wrong_clocks.ahead import Stragglers, Voids
from calwatch.feeds.wrong_clocks.dating import FURTHEST_AHEAD, Dating
from calwatch.stream.join.ahead.noticing import hours_heard, present_of
from calwatch.stream.store.alarms import close_alarm
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step
from calwatch.stream.store.topic_progress import TopicProgress
from calwatch.wording.feeds.clocks import SET_BACK


def set_clocks_back(state: JoinState, reread: JoinState) -> bool:
    """Make `state` forget every time that lies beyond where the feeds truly stand, and set its clocks there.

    `reread` is the state of a new installation that has read Kafka to the same offsets, with its clocks
    settled. Returns whether any clock was marked as ahead. If none was, nothing changes.
    """
    ahead = {name: topic for name, topic in state.topics.items() if topic.is_ahead}
    if not ahead:
        return False
    for name in ahead:
        _remember_activity(state, reread, name)
    last_true = min(_last_true_time(state, topic) for topic in ahead.values())
    for name, topic in state.topics.items():
        if topic.clock.time > last_true or topic.reached.time > last_true:
            _set_back(state, name, reread.topics[name], last_true)
        topic.ahead_of = None
        topic.stragglers = Stragglers()
    return True


def close_clock_alarms(step: Step, by: str) -> None:
    """Close the alarms of the clocks that had run ahead. `by` is who set them back."""
    for alarm in step.state.raised("clock_ahead"):
        close_alarm(step, alarm, by, SET_BACK)


def _remember_activity(state: JoinState, reread: JoinState, name: str) -> None:
    """Bring back the hours of a topic's sources, which were forgotten as too old when its clock jumped."""
    for partition, activity in reread.topics[name].activity.items():
        state.topics[name].activity.setdefault(partition, Activity()).add(activity)
    for feed in state.feeds_on(name):
        for activity in reread.profiles[feed].producers.values():
            state.profiles[feed].producer(activity.name).add(activity)


def _last_true_time(state: JoinState, topic: TopicProgress) -> int:
    """Return the time beyond which all that a topic has had is wrong, or `NEVER` if it has caught up."""
    assert topic.ahead_of is not None
    voids = Voids.between(hours_heard(state), topic.ahead_of, topic.clock.time)
    last_true = int(voids.starts.min(initial=NEVER + 1)) - 1
    if topic.dating.is_present:
        return min(last_true, present_of(topic) + FURTHEST_AHEAD)
    return last_true


def _set_back(state: JoinState, name: str, reread: TopicProgress, last_true: int) -> None:
    topic = state.topics[name]
    if LONG_AGO < reread.reached.time <= last_true:
        topic.reached = reread.reached
        topic.clock = reread.clock
    else:
        # The wrong times have misled the second reading too, or Kafka has nothing left.
        topic.reached = Clock(event=_last_heard(topic, last_true))
        topic.clock = topic.reached
    if not topic.dating.is_present and topic.reached.time <= present_of(topic):
        # It only seemed to be dated in the future, because its very first records were wrong.
        topic.dating = Dating(first_present=LONG_AGO)

    topic.forget_times_after(last_true, topic.reached)
    topic.hold = None
    topic.cap = NEVER
    topic.raised_cap = None
    topic.holes = {}
    if topic.loss:
        topic.loss.after = min(topic.loss.after, topic.reached.time)
    for feed in state.feeds_on(name):
        profile = state.profiles[feed]
        for activity in (*profile.producers.values(), *profile.days.values()):
            activity.forget_after(last_true)


def _last_heard(topic: TopicProgress, until: int) -> int:
    """Return a time that a topic has surely reached, and that is within an hour of its last up to `until`."""
    hours, _ = heard(topic.activity.values(), until)
    times = [*(hours[-1:] * HOUR).tolist(), *topic.stragglers.times]
    return max((time for time in times if time <= until), default=LONG_AGO)
