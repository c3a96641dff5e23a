"""Why one patient's episodes got their fates, in words."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from calwatch.episodes.episode import Episodes, Joined
from calwatch.episodes.facts import Facts, code_number
from calwatch.episodes.fates import Fate
from calwatch.episodes.join import join
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import LONG_AGO, format_time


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
    withdrawn = ~np.isin(facts.fingerprints(), in_force(facts).fingerprints())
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
                events=[
                    _event(facts[i : i + 1], withdrawn[i], episode, rules) for i in np.flatnonzero(shown)
                ],
            )
        )
    return explained


def _event(fact: Facts, withdrawn: bool, episode: Joined, rules: Rules) -> ExplainedEvent:
    code, time, value = int(fact.code[0]), int(fact.time[0]), float(fact.value[0])
    monitor, t0, onset = rules.monitor, int(episode.time[0]), int(episode.onset[0])
    if code == rules.model:
        event = f"prediction, {'label' if fact.is_label[0] else 'risk'} {value:g}"
        role = "opens the episode" if (time, value) == (t0, episode.risk[0]) else "a repeat, not monitored"
    elif code in rules.treatments:
        event = "treatment " + next(
            c for c in monitor.treatment.codes if code_number("treatments", c) == code
        )
        role = _first_that_holds(
            (not value, "not given"),
            (time < t0 - rules.treatment_lookback, "before treatment.lookback, so it does not count"),
            (time > t0 + rules.treatment_window, "after treatment.window, so it does not count"),
            (time > onset, "after the onset, so it does not count"),
            (True, "counts"),
        )
    else:
        event = "outcome " + next(c for c in monitor.outcome.codes if code_number("outcomes", c) == code)
        role = _first_that_holds(
            (not value and t0 <= time <= t0 + rules.window + rules.grace, "reports that it did not occur"),
            (not value, "reports that it did not occur, but not for this episode"),
            (time < t0 - rules.outcome_lookback, "before outcome.lookback, so it does not count"),
            (time > t0 + rules.window, "after the episode's end, so it does not count"),
            (time == onset, "the onset"),
            (True, "later than the onset"),
        )
    own, theirs = int(episode.encounter[0]), int(fact.encounter[0])
    if monitor.join_on == "encounter" and own != theirs and (code == rules.model or (own and theirs)):
        role = "of another encounter"
    if withdrawn:
        role = "retracted"
    if fact.late[0]:
        role += "; it came late, and an episode closed by then was charted without it"
    return ExplainedEvent(format_time(time), event, role)


def _first_that_holds(*cases: tuple[bool, str]) -> str:
    return next(words for holds, words in cases if holds)
