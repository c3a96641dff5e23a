"""Reviews each monitor between steps of the join: its scores, its stored status, and the alarms they give."""

import time
from datetime import timedelta

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, LONG_AGO
from calwatch.findings.alarms import ModelUnwatched
from calwatch.findings.warnings import NotWatched
from calwatch.monitoring.scores.judging import judge_scores, last_day_of_ended_scores
from calwatch.monitoring.verdicts.reporting import full_status
from calwatch.stream.join.health.alarms import is_due_to_a_hole
from calwatch.stream.join.timekeeper import NEARLY_READ
from calwatch.stream.store.alarms import close_alarm, raise_alarm
from calwatch.stream.store.monitors.failures import contained, fail
from calwatch.stream.store.monitors.scores import open_score_history
from calwatch.stream.store.monitors.statuses import own_status_from, stored_status, surroundings
from calwatch.stream.store.step import Step
from calwatch.stream.store.topic_progress import stored_ends
from calwatch.wording.alarms import ENDED, unwatched_alarm
from calwatch.wording.feeds.alarms import DUE_TO_A_HOLE
from calwatch.wording.phrases import Subject

# In a backlog the days fly by, and a judgement depends on no earlier one, so most can be skipped.
_JUDGE_A_BACKLOG_EVERY_SECONDS = 10.0
# After a backlog, figures that lag by more event time than this could hide a warning.
_FAR_BEHIND = timedelta(days=1)


class Reviewer:
    """An error in the review of one monitor fails that monitor alone."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._rules = [Rules.of(monitor) for monitor in config.monitors]
        self._judged_at = -_JUDGE_A_BACKLOG_EVERY_SECONDS
        self._last_worded: dict[str, object] = {}

    def review(self, step: Step) -> bool:
        """Review every monitor, and commit the step if that changed anything. Returns whether it did."""
        is_caught_up = _is_caught_up(step)
        is_due = is_caught_up or time.monotonic() - self._judged_at > _JUDGE_A_BACKLOG_EVERY_SECONDS
        if is_due:
            self._judged_at = time.monotonic()
        caught_up = [topic for topic in step.state.topics.values() if topic.backlog == "closing"]
        for rules in self._rules:
            monitor = rules.monitor
            if caught_up:
                with contained(step, monitor, "reviewing"):
                    _hurry_old_figures(step, monitor.name)
            if is_due:
                with contained(step, monitor, "reviewing"):
                    _judge_scores(step, rules)
            with contained(step, monitor, "wording"):
                self._report_unwatched(step, rules, is_caught_up=is_caught_up)
                if is_caught_up:
                    self._try_wording(step, rules)
        # A review comes only when no episode is due, so all that had been read is in the monitors now.
        for topic in caught_up:
            topic.backlog = None
        has_changed = step.has_changed()
        if has_changed:
            step.commit()
        return has_changed

    def _report_unwatched(self, step: Step, rules: Rules, *, is_caught_up: bool) -> None:
        """Raise or close `not_watched`. None is raised in a backlog, since its cause may be long over."""
        monitor = rules.monitor
        entry = step.state.monitors[monitor.name]
        warnings = (*entry.score_warnings, entry.nothing_charted)
        causes = [warning for warning in warnings if isinstance(warning, NotWatched)]
        # The feed's owner is paged for a hole, and the model's owner could do nothing about it.
        holes = step.state.holes_of(monitor) if causes else []
        cause = next((cause for cause in causes if not is_due_to_a_hole(cause, holes)), None)
        raised = step.state.raised("not_watched", monitor=monitor.name)
        if cause is None:
            for alarm in raised:
                close_alarm(step, alarm, note=DUE_TO_A_HOLE if causes else ENDED["not_watched"])
        elif is_caught_up and not raised:
            unwatched = ModelUnwatched(monitor.name, monitor.model, cause, cause.since_day * DAY)
            raise_alarm(step, unwatched_alarm(unwatched, Subject.of(monitor, self._config)))

    def _try_wording(self, step: Step, rules: Rules) -> None:
        """Make the status that readers will make, whenever it has changed, and page if it says `failed`.

        Readers cannot write, so otherwise a monitor whose findings cannot be worded would page nobody.
        """
        monitor = rules.monitor
        entry = step.state.monitors[monitor.name]
        inputs = (entry.version, entry.judged, entry.score_warnings, entry.shifts, entry.unmatched)
        if self._last_worded.get(monitor.name) == inputs:
            return
        if step.state.raised("monitor_failed", monitor=monitor.name):
            return
        own_status = own_status_from(step.redis.get(step.keys.status(monitor.name)), monitor, self._config)
        status = full_status(own_status, surroundings(step.state, monitor), rules, self._config)
        if status.error is None:
            self._last_worded[monitor.name] = inputs
        else:
            fail(step, monitor, status.error)


def _hurry_old_figures(step: Step, monitor: str) -> None:
    """Have a monitor's figures about patients renewed at once, if a backlog has left them far behind."""
    entry = step.state.monitors[monitor]
    status = stored_status(step.redis, step.keys, monitor) if entry.has_new_results else None
    if not (status and status.time):
        return
    if status.assessed_through is None or status.time - status.assessed_through > _FAR_BEHIND:
        entry.is_assessed = False


def _judge_scores(step: Step, rules: Rules) -> None:
    """Renew a monitor's warnings about its scores, if the predictions' clock has entered another day."""
    state = step.state
    entry = state.monitors[rules.monitor.name]
    now = state.clocks["predictions"].time
    days = (now // DAY, (now - rules.grace) // DAY)
    if now == LONG_AGO or entry.judged == days or entry.has_missed_scores:
        return
    # Noted first, so that a judgement which fails is not tried again until there is something new.
    entry.judged = days
    score_history = open_score_history(step, rules.monitor.name)
    entry.score_warnings = judge_scores(
        score_history, rules, state.profiles["predictions"], now, entry.restarted_at
    )
    entry.scores_ended = last_day_of_ended_scores(score_history, rules, now)


def _is_caught_up(step: Step) -> bool:
    """Whether the join has taken in nearly all that the brokers held when they were last asked."""
    ends_text = step.redis.get(step.keys.ends)
    lags = (topic.lag(stored_ends(ends_text, name)) for name, topic in step.state.topics.items())
    return all(lag < NEARLY_READ for lag in lags)
