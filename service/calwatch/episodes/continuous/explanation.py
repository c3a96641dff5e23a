"""Why one patient's continuously followed episodes got their fates, in words."""

from collections.abc import Callable
from functools import partial

import numpy as np

from calwatch.episodes.continuous.following import Cause, Following
from calwatch.episodes.episode import Episodes
from calwatch.episodes.explanation import (
    AFTER_FOLLOW_UP,
    ExplainedEpisode,
    ExplainedEvent,
    explained_events,
    first_that_holds,
)
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import DAY, LONG_AGO, batch_end, format_time

_IN_HOURS_BELOW = 4
_CAUSES = {
    Cause.set_aside: "it was set aside, by used_for_training or by the training share",
    Cause.early_onset: "the outcome had begun before follow-up could",
    Cause.treatment: "the patient left standard care",
    Cause.onset: "the outcome began",
    Cause.until: "an outcome.until event came",
    Cause.training_score: "a prediction was marked used_for_training",
    Cause.end: "the last score's window ran out with no outcome",
    Cause.gap: "a feed may have been incomplete",
}


def explain_followed(
    facts: Facts,
    rules: Rules,
    closed_through: int,
    refusal: Callable[[Episodes], str | None],
    starts_after: int = LONG_AGO,
) -> list[ExplainedEpisode]:
    """As `calwatch.episodes.explanation.explain` does for fixed follow-up."""
    facts = facts[np.argsort(facts.time, kind="stable")]
    following, explained = Following(in_force(facts), rules, starts_after), []
    for episode in sorted(np.flatnonzero(following.counts).tolist(), key=following.opened.__getitem__):
        opened, stop, end = (
            int(times[episode]) for times in (following.opened, following.stop, following.end)
        )
        last = following.last_moments(np.array([episode]))
        fate = Fate.open if stop > closed_through else Fate(last.fate[0])
        refused = refusal(last) if fate is Fate.monitored else None
        fate = Fate.incomplete if refused else fate

        near = (facts.time >= opened - rules.lookback - rules.window) & (facts.time <= end + rules.window)
        inside = (facts.time >= opened) & (facts.time <= end)
        shown = np.where(facts.code == rules.model, inside, near & facts.with_code(rules.codes))
        encounter = int(following.scores.facts.encounter[following.scores.first[episode]])
        events = explained_events(facts, shown, rules, encounter, partial(_role, following, episode))
        if not (shown & (facts.code == rules.model) & (facts.time == opened)).any():
            role = "opens the episode; events older than redis.retention are folded away"
            events.insert(0, ExplainedEvent(format_time(opened), "prediction", role))
        explained.append(
            ExplainedEpisode(
                monitor=rules.monitor.name,
                time=format_time(opened),
                end=format_time(end),
                fate=fate.name,
                outcome=int(last.outcome[0]) if fate is Fate.monitored else None,
                reason=refused or _reason(following, episode, fate, closed_through),
                events=events,
            )
        )
    return explained


def _reason(following: Following, episode: int, fate: Fate, closed_through: int) -> str:
    rules, stop = following.rules, int(following.stop[episode])
    if fate is Fate.ineligible:
        return "the last score in force does not meet the monitor's where; time under any that did counts"
    if fate is Fate.incomplete:
        return f"the last score in force lacks a value for one of: {', '.join(sorted(rules.covariates))}"
    start = int(following.opened[episode]) + rules.outcome_starts
    days = max(0, min(stop, closed_through) - start) / DAY
    length = f"{round(24 * days, 1):g} h" if days < _IN_HOURS_BELOW else f"{round(days, 1):g} days"
    if fate is Fate.open:
        closes = format_time(batch_end(stop, rules.batch) + rules.grace)
        return f"followed for {length} so far; with no further event, it closes when the feeds reach {closes}"
    return (
        f"followed for {length}, until {format_time(stop)}, when {_CAUSES[Cause(following.cause[episode])]}"
    )


def _role(following: Following, episode: int, fact: Facts) -> str:
    rules, scores, cause = following.rules, following.scores, following.cause[episode]
    code, time, value = int(fact.code[0]), int(fact.time[0]), float(fact.value[0])
    opened, stop = int(following.opened[episode]), int(following.stop[episode])
    last = int(fact.last[0])
    if code == rules.model:
        rivals = scores.facts.value[(scores.episode == episode) & (scores.facts.time == time)]
        return first_that_holds(
            (bool((rivals < value).any()), "a lower score at the same instant stands"),
            (time == opened, "opens the episode"),
            (time < stop, "becomes the score in force"),
            (True, "extends the episode, but adds no time at risk"),
        )
    if code in rules.treatments:
        return first_that_holds(
            (not value, "not given"),
            (last < opened - rules.treatment_lookback, "before treatment.lookback, so it does not count"),
            (time > stop, AFTER_FOLLOW_UP),
            (True, "counts"),
        )
    if code in rules.until:
        ends = value and cause == Cause.until and opened <= last <= stop
        return "ends follow-up" if ends else "does not end this episode's follow-up"
    return first_that_holds(
        (not value, "reports that it did not occur, which changes nothing"),
        (last < opened - rules.outcome_lookback, "before outcome.lookback, so it does not count"),
        (time <= stop and cause in (Cause.onset, Cause.early_onset), "the onset"),
        (True, AFTER_FOLLOW_UP),
    )
