"""Why one patient's continuously followed episodes got their fates, in words."""

from functools import partial

import numpy as np

from calwatch.episodes.continuous.following import Cause, Following
from calwatch.episodes.continuous.trials import trials_of_all
from calwatch.episodes.explanation import (
    AFTER_FOLLOW_UP,
    ExplainedEpisode,
    ExplainedEvent,
    PatientFacts,
    explain_latest,
    explained_events,
    first_that_holds,
    role_around_death,
    shown_with_episode,
)
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate, ending_in_words, never_at_risk
from calwatch.episodes.follow_up import Refusal
from calwatch.episodes.rules import Rules
from calwatch.episodes.scoring.explanation import explained_trials
from calwatch.events.times import DAY, NEVER, batch_end, format_time

# Follow-up that is shorter than this many days is told in hours.
_IN_HOURS_BELOW_DAYS = 4
_CAUSES = {
    Cause.set_aside: "it was set aside, by used_for_training or by the training share",
    Cause.early_onset: "the outcome had begun before follow-up could",
    Cause.treatment: "the patient left standard care",
    Cause.onset: "the outcome began",
    Cause.training_score: "a prediction was marked used_for_training",
    Cause.end: "the last score's window ran out with no outcome",
    Cause.gap: "a feed may have been incomplete",
}


def explain_followed(
    facts: Facts, rules: Rules, closed_through: int, refusal: Refusal, starts_after: int
) -> list[ExplainedEpisode]:
    """Explain each episode that opened after `starts_after`, given one patient's standing facts.

    `refusal` asks the monitor, which has the last word on an episode that the join lets through.
    """
    patient = PatientFacts(facts)
    following = Following(patient.in_force, rules, starts_after)
    episodes = sorted(np.flatnonzero(following.counts).tolist(), key=following.opened.__getitem__)
    trials = trials_of_all(following)

    def explain(episode: int, most_events: int) -> ExplainedEpisode:
        explained = _explained(following, episode, patient, most_events, closed_through, refusal)
        explained.events.extend(explained_trials(trials, episode, int(following.opened[episode]), rules))
        return explained

    return explain_latest(episodes, explain)


def _explained(
    following: Following,
    episode: int,
    patient: PatientFacts,
    most_events: int,
    closed_through: int,
    refusal: Refusal,
) -> ExplainedEpisode:
    rules = following.rules
    facts = patient.facts
    opened = int(following.opened[episode])
    end = int(following.end[episode])
    last_moment = following.last_moments(np.array([episode]))
    fate = Fate.open if following.stop[episode] > closed_through else Fate(last_moment.fate[0])
    refused = refusal(last_moment) if fate is Fate.monitored else None
    if refused:
        fate = Fate.incomplete

    shown = shown_with_episode(facts, rules, opened, end, closes=end)
    encounter = int(following.scores.facts.encounter[following.scores.first[episode]])
    events = explained_events(
        patient, shown, most_events, rules, encounter, partial(_role, following, episode)
    )
    is_opener_held = (shown & (facts.code == rules.model) & (facts.time == opened)).any()
    if not is_opener_held:
        role = "opens the episode; events older than redis.retention are folded away"
        events.insert(0, ExplainedEvent(format_time(opened), "prediction", role))
    return ExplainedEpisode(
        monitor=rules.monitor.name,
        time=format_time(opened),
        end=format_time(end),
        fate=fate.name,
        outcome=int(last_moment.outcome[0]) if fate is Fate.monitored else None,
        reason=refused or _reason(following, episode, fate, closed_through),
        events=events,
    )


def _reason(following: Following, episode: int, fate: Fate, closed_through: int) -> str:
    """Say how long an episode was followed and what stopped it, or why its last score does not count."""
    rules = following.rules
    cause = Cause(following.cause[episode])
    if fate is Fate.ineligible and cause is Cause.dead:
        died = int(following.died[episode])
        return "the patient had died when it opened" if died == NEVER else never_at_risk(died)
    if fate is Fate.ineligible:
        return "the last score in force does not meet the monitor's where; time under any that did counts"
    if fate is Fate.incomplete:
        return f"the last score in force lacks a value for one of: {', '.join(sorted(rules.covariates))}"
    start = int(following.opened[episode]) + rules.outcome_starts
    stop = int(following.stop[episode])
    days = max(0, min(stop, closed_through) - start) / DAY
    length = f"{round(24 * days, 1):g} h" if days < _IN_HOURS_BELOW_DAYS else f"{round(days, 1):g} days"
    if fate is Fate.open:
        closes = format_time(batch_end(stop, rules.batch) + rules.closes_after)
        return f"followed for {length} so far; with no further event, it closes when the feeds reach {closes}"
    why = f"{ending_in_words(rules)} came" if cause is Cause.until else _CAUSES[cause]
    return f"followed for {length}, until {format_time(stop)}, when {why}"


def _role(following: Following, episode: int, fact: Facts) -> str:
    """Say what part a single fact plays in one episode."""
    rules = following.rules
    code = int(fact.code[0])
    value = float(fact.value[0])
    # An event that has only a date covers the instants from `time` to `last`.
    time = int(fact.time[0])
    last = int(fact.last[0])
    opened = int(following.opened[episode])
    stop = int(following.stop[episode])
    cause = following.cause[episode]
    if code == rules.model:
        scores = following.scores
        of_episode = slice(*scores.episode.searchsorted([episode, episode + 1]))
        bounds = scores.facts.time[of_episode].searchsorted([time, time + 1])
        at_that_instant = scores.facts.value[of_episode][slice(*bounds)]
        return first_that_holds(
            (bool((at_that_instant < value).any()), "a lower score at the same instant stands"),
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
    moved_to = stop if following.ended_in_death[episode] and cause == Cause.onset else NEVER
    if role := role_around_death(fact, rules, int(following.died[episode]), moved_to):
        return role
    if code not in rules.outcomes:
        ends_it = value and cause == Cause.until and opened <= last <= stop
        return "ends follow-up" if ends_it else "does not end this episode's follow-up"
    return first_that_holds(
        (not value, "reports that it did not occur, which changes nothing"),
        (last < opened - rules.outcome_lookback, "before outcome.lookback, so it does not count"),
        (time <= stop and cause in (Cause.onset, Cause.early_onset), "the onset"),
        (True, AFTER_FOLLOW_UP),
    )
