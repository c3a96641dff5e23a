"""What `calwatch explain` says of an episode and its events, as far as both kinds of follow-up agree."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, code_number
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import format_time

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


def shown_with_episode(facts: Facts, rules: Rules, opened: int, end: int, closes: int) -> NDArray[np.bool_]:
    """Mark the scores from an episode's opening to its end, and the other events in or near it.

    Events up to a window before the lookback, or after `closes`, are shown since people ask about them.
    """
    is_inside = (facts.time >= opened) & (facts.time <= end)
    is_near = (facts.time >= opened - rules.lookback - rules.window) & (facts.time <= closes + rules.window)
    return np.where(facts.code == rules.model, is_inside, is_near & facts.with_code(rules.codes))


def explained_events(
    facts: Facts, shown: NDArray[np.bool_], rules: Rules, encounter: int, role_of: Callable[[Facts], str]
) -> list[ExplainedEvent]:
    """Name each shown fact of one patient, and say what part it plays in the episode of one encounter.

    `role_of` takes a single fact and gives its part, supposing that it is in force and of that encounter.
    """
    is_in_force = np.isin(facts.fingerprints(), in_force(facts).fingerprints())
    timed_in_force = facts[is_in_force & (facts.hours == 0)]
    events = []
    for row in np.flatnonzero(shown):
        fact = facts[row : row + 1]
        if _repeats_a_timed_event(fact, timed_in_force):
            role = "repeats an event that has a time"
        elif not is_in_force[row]:
            role = "retracted" if fact.retracted[0] or not fact.event_id[0] else "another version stands"
        else:
            role = _wrong_encounter(fact, rules, encounter) or role_of(fact)
        if fact.late[0]:
            role += "; it came late, and an episode closed by then was charted without it"
        events.append(ExplainedEvent(format_time(fact.time[0]), _named(fact, rules), role))
    return events


def first_that_holds(*cases: tuple[bool, str]) -> str:
    """The words of the first case whose condition is true."""
    return next(words for holds, words in cases if holds)


def _repeats_a_timed_event(fact: Facts, timed: Facts) -> bool:
    """Whether a fact has only a date, and one of the `timed` facts says the same within that day."""
    is_alike = (timed.code == fact.code) & (timed.value == fact.value)
    return bool(fact.hours[0] and (is_alike & (timed.time >= fact.time) & (timed.time <= fact.last)).any())


def _wrong_encounter(fact: Facts, rules: Rules, scored_encounter: int) -> str | None:
    """Say why a fact's encounter keeps it out of the episode, or return None if it does not."""
    code = fact.code[0]
    its_encounter = int(fact.encounter[0])
    both_are_named = scored_encounter != 0 and its_encounter != 0
    if not rules.by_encounter or not (code == rules.model or both_are_named):
        return None
    wanted = rules.monitor.outcome.encounter if code in rules.outcomes else "same"
    if wanted == "same" and its_encounter != scored_encounter:
        return "of another encounter"
    if wanted == "other" and its_encounter == scored_encounter:
        return "of the scored encounter"
    return None


def _named(fact: Facts, rules: Rules) -> str:
    """Say what a fact is, by the name under which the monitor lists its code."""
    code = int(fact.code[0])
    if code == rules.model:
        return f"prediction, {'label' if fact.is_label[0] else 'risk'} {float(fact.value[0]):g}"
    monitor = rules.monitor
    names = {code_number("treatments", name): f"treatment {name}" for name in monitor.treatment.codes}
    names |= {code_number("outcomes", name): f"outcome {name}" for name in monitor.outcome.codes}
    names |= {code_number("outcomes", name): f"until event {name}" for name in monitor.outcome.until}
    return f"{names[code]} (some time that day)" if fact.hours[0] else names[code]
