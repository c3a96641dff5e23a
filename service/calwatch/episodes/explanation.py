"""Why one patient's episodes got their fates, in words."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.episode import Episodes, Joined
from calwatch.episodes.facts import Facts, code_number
from calwatch.episodes.fates import Fate
from calwatch.episodes.join import join
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import LONG_AGO, format_time

AFTER_FOLLOW_UP = "after follow-up ended, so it does not count"


@dataclass(frozen=True)
class ExplainedEvent:
    time: str
    event: str
    role: str


@dataclass(frozen=True)
class ExplainedEpisode:
    monitor: str
    time: str
    end: str
    fate: str
    outcome: int | None
    reason: str
    events: list[ExplainedEvent]


def explain(
    facts: Facts,
    rules: Rules,
    closed_through: int,
    refusal: Callable[[Episodes], str | None],
    held_from: int = LONG_AGO,
) -> list[ExplainedEpisode]:
    """Each episode with the events around it. `facts` are one patient's standing facts.

    `refusal` asks the monitor, which has the last word on an episode that the join lets through.
    """
    facts = facts[np.argsort(facts.time, kind="stable")]
    joined = join(in_force(facts), rules, closed_through)
    explained = []
    for row in np.flatnonzero(joined.time >= held_from):
        episode = joined[row : row + 1]
        t0, fate = int(episode.time[0]), Fate(episode.fate[0])
        if refused := refusal(episode) if fate is Fate.monitored else None:
            fate = Fate.incomplete
        # Events just outside the windows are shown too: they are what people ask about.
        near = (facts.time >= t0 - rules.lookback - rules.window) & (
            facts.time <= t0 + rules.closes_after + rules.window
        )
        inside = (facts.time >= t0) & (facts.time <= t0 + rules.window)
        shown = np.where(facts.code == rules.model, inside, near & facts.with_code(rules.codes))
        explained.append(
            ExplainedEpisode(
                monitor=rules.monitor.name,
                time=format_time(t0),
                end=format_time(t0 + rules.window),
                fate=fate.name,
                outcome=int(episode.outcome[0]) if fate is Fate.monitored else None,
                reason=refused or fate.rule.reason(episode, rules),
                events=explained_events(
                    facts, shown, rules, int(episode.encounter[0]), partial(_role, episode, rules)
                ),
            )
        )
    return explained


def explained_events(
    facts: Facts, shown: NDArray[np.bool_], rules: Rules, encounter: int, role_of: Callable[[Facts], str]
) -> list[ExplainedEvent]:
    """The shown facts, each with its role in one episode unless it can have none."""
    withdrawn, events = ~np.isin(facts.fingerprints(), in_force(facts).fingerprints()), []
    for row in np.flatnonzero(shown):
        fact = facts[row : row + 1]
        role, theirs = role_of(fact), int(fact.encounter[0])
        wanted = rules.monitor.outcome.encounter if fact.code[0] in rules.outcomes else "same"
        is_bound = fact.code[0] == rules.model or (encounter and theirs)
        if rules.monitor.join_on == "encounter" and is_bound:
            role = {("same", False): "of another encounter", ("other", True): "of the scored encounter"}.get(
                (wanted, encounter == theirs), role
            )
        same = (facts.code == fact.code) & (facts.value == fact.value) & ~withdrawn & (facts.hours == 0)
        if fact.hours[0] and (same & (facts.time >= fact.time) & (facts.time <= fact.last)).any():
            role = "repeats an event that has a time"
        elif withdrawn[row]:
            role = "retracted" if fact.retracted[0] or not fact.event_id[0] else "another version stands"
        if fact.late[0]:
            role += "; it came late, and an episode closed by then was charted without it"
        events.append(ExplainedEvent(format_time(fact.time[0]), _named(fact, rules), role))
    return events


def _named(fact: Facts, rules: Rules) -> str:
    code, monitor = int(fact.code[0]), rules.monitor
    if code == rules.model:
        return f"prediction, {'label' if fact.is_label[0] else 'risk'} {float(fact.value[0]):g}"
    names = {code_number("treatments", name): f"treatment {name}" for name in monitor.treatment.codes}
    names |= {code_number("outcomes", name): f"outcome {name}" for name in monitor.outcome.codes}
    names |= {code_number("outcomes", name): f"until event {name}" for name in monitor.outcome.until}
    return names[code] + " (some time that day)" * bool(fact.hours[0])


def _role(episode: Joined, rules: Rules, fact: Facts) -> str:
    code, time, value = int(fact.code[0]), int(fact.time[0]), float(fact.value[0])
    t0, onset, ended = int(episode.time[0]), int(episode.onset[0]), int(episode.ended[0])
    last = int(fact.last[0])
    if code == rules.model:
        return "opens the episode" if (time, value) == (t0, episode.risk[0]) else "a repeat, not monitored"
    if code in rules.treatments:
        return first_that_holds(
            (not value, "not given"),
            (last < t0 - rules.treatment_lookback, "before treatment.lookback, so it does not count"),
            (time > t0 + rules.treatment_window, "after treatment.window, so it does not count"),
            (time > episode.onset_by[0], "after the onset, so it does not count"),
            (time > ended, AFTER_FOLLOW_UP),
            (True, "counts"),
        )
    if code in rules.until:
        return (
            "ends follow-up" if value and time <= ended <= last else "does not end this episode's follow-up"
        )
    return first_that_holds(
        (
            not value and t0 <= last and time <= t0 + rules.window + rules.grace,
            "reports that it did not occur",
        ),
        (not value, "reports that it did not occur, but not for this episode"),
        (last < t0 - rules.outcome_lookback, "before outcome.lookback, so it does not count"),
        (time > t0 + rules.window, "after the episode's end, so it does not count"),
        (time > ended, AFTER_FOLLOW_UP),
        (time <= onset <= last, "the onset"),
        (True, "later than the onset"),
    )


def first_that_holds(*cases: tuple[bool, str]) -> str:
    return next(words for holds, words in cases if holds)
