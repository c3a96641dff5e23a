"""Why one patient's episodes got their fates under fixed follow-up, in words."""

from functools import partial

import numpy as np

from calwatch.episodes.episode import Joined
from calwatch.episodes.explanation import (
    AFTER_FOLLOW_UP,
    ExplainedEpisode,
    PatientFacts,
    explain_latest,
    explained_events,
    first_that_holds,
    role_around_death,
    shown_with_episode,
)
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.fixed.results import Windows
from calwatch.episodes.follow_up import Refusal
from calwatch.episodes.rules import Rules
from calwatch.episodes.scoring.explanation import explained_trials
from calwatch.events.times import NEVER, format_time


def explain_windows(
    facts: Facts, rules: Rules, closed_through: int, refusal: Refusal, since: int, challengers_held_from: int
) -> list[ExplainedEpisode]:
    """Explain each episode that opened from `since` on, given one patient's standing facts.

    `refusal` asks the monitor, which has the last word on an episode that the join lets through.
    """
    patient = PatientFacts(facts)
    windows = Windows(patient.in_force, rules, closed_through)
    joined = windows.episodes()
    openers, trials = windows.trials()

    def explain(row: int, most_events: int) -> ExplainedEpisode:
        explained = _explained(joined[row : row + 1], patient, most_events, rules, refusal)
        opened = int(joined.time[row])
        place = int(((openers.time == opened) & (openers.encounter == joined.encounter[row])).argmax())
        explained.events.extend(explained_trials(trials, place, opened, rules, challengers_held_from))
        return explained

    return explain_latest(np.flatnonzero(joined.time >= since).tolist(), explain)


def _explained(
    episode: Joined, patient: PatientFacts, most_events: int, rules: Rules, refusal: Refusal
) -> ExplainedEpisode:
    opened = int(episode.time[0])
    end = opened + rules.window
    fate = Fate(episode.fate[0])
    refused = refusal(episode) if fate is Fate.monitored else None
    if refused:
        fate = Fate.incomplete
    shown = shown_with_episode(patient.facts, rules, opened, end, closes=opened + rules.closes_after)
    role_of = partial(_role, episode, rules)
    return ExplainedEpisode(
        monitor=rules.monitor.name,
        time=format_time(opened),
        end=format_time(end),
        fate=fate.name,
        outcome=int(episode.outcome[0]) if fate is Fate.monitored else None,
        reason=refused or fate.rule.reason(episode, rules),
        events=explained_events(patient, shown, most_events, rules, int(episode.encounter[0]), role_of),
    )


def _role(episode: Joined, rules: Rules, fact: Facts) -> str:
    """Say what part a single fact plays in a single episode."""
    code = int(fact.code[0])
    value = float(fact.value[0])
    # An event that has only a date covers the instants from `time` to `last`.
    time = int(fact.time[0])
    last = int(fact.last[0])
    opened = int(episode.time[0])
    onset = int(episode.onset[0])
    ended = int(episode.ended[0])
    if code == rules.model:
        is_opener = time == opened and value == episode.risk[0]
        return "opens the episode" if is_opener else "a repeat, not monitored"
    if code in rules.treatments:
        return first_that_holds(
            (not value, "not given"),
            (last < opened - rules.treatment_lookback, "before treatment.lookback, so it does not count"),
            (time > opened + rules.treatment_window, "after treatment.window, so it does not count"),
            (time > episode.onset_by[0], "after the onset, so it does not count"),
            (time > ended, AFTER_FOLLOW_UP),
            (True, "counts"),
        )
    moved_to = onset if episode.ended_in_death[0] else NEVER
    if role := role_around_death(fact, rules, int(episode.died[0]), moved_to):
        return role
    if code not in rules.outcomes:
        ends_it = value and time <= ended <= last
        return "ends follow-up" if ends_it else "does not end this episode's follow-up"
    is_in_time_for_a_negative = opened <= last and time <= opened + rules.window + rules.grace
    return first_that_holds(
        (not value and is_in_time_for_a_negative, "reports that it did not occur"),
        (not value, "reports that it did not occur, but not for this episode"),
        (last < opened - rules.outcome_lookback, "before outcome.lookback, so it does not count"),
        (time > opened + rules.window, "after the episode's end, so it does not count"),
        (time > ended, AFTER_FOLLOW_UP),
        (time <= onset <= last, "the onset"),
        (True, "later than the onset"),
    )
