"""From a model's predictions to its episodes, and the events that only just missed them."""

from collections.abc import Iterator, Sequence

import numpy as np

from calwatch.episodes.deaths.doubts import count_scores_after_death
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Encounters, Timeline, Times, moments
from calwatch.events.account import Flow, NearMisses
from calwatch.events.status import MonitorStatus
from calwatch.events.times import DAY
from calwatch.extracts.outlines import EpisodeSpans, outliner_of
from calwatch.results import Results

# Repeats in another encounter are remarked on once they outnumber this share of the episodes.
_NOTABLE_SHARE = 0.05


def flow_of(counts: Sequence[list[int]], status: MonitorStatus) -> Flow:
    """Add up what `count_flow` found in each share of the patients, and put it beside the monitor's fates."""
    return _flow(counts, status.name, status.episodes, status.positives, status.predicted)


def flow_of_results(counts: Sequence[list[int]], name: str, rows: Results) -> Flow:
    """Do the same for a monitor that has no status. Its open episodes are counted only if they have rows."""
    fates = np.bincount(rows.fate, minlength=len(Fate))
    monitored = rows[rows.fate == Fate.monitored]
    episodes = {fate.name: int(fates[fate]) for fate in Fate}
    return _flow(counts, name, episodes, int(monitored.had_onset.sum()), float(monitored.predicted.sum()))


def _flow(
    counts: Sequence[list[int]], name: str, episodes: dict[str, int], observed: int, predicted: float
) -> Flow:
    totals = np.sum(counts, axis=0).tolist()
    predictions, repeats, repeats_in_another_encounter, after_death, long_after_death, *misses = totals
    return Flow(
        monitor=name,
        predictions=predictions,
        repeats=repeats,
        repeats_in_another_encounter=repeats_in_another_encounter,
        after_death=after_death,
        long_after_death=long_after_death,
        episodes=episodes,
        observed=observed,
        predicted=predicted,
        near_misses=NearMisses(**dict(zip(NearMisses.model_fields, misses, strict=True))),
    )


def count_flow(facts: Facts, rules: Rules) -> list[int]:
    """Count the predictions, the repeats and the near misses among some patients' facts in force.

    The counts are in the order of the fields of `Flow`, and then of `NearMisses`.
    """
    facts = facts.without_features()
    scores = facts[facts.code == rules.model]
    events = facts[(facts.code != rules.model) & (facts.value != 0)]
    spans = outliner_of(rules).spans(scores, rules)
    # An event is a near miss within a tenth of the window, or within a day if that is less.
    margin = min(DAY, rules.window // 10)

    def near_misses(codes: frozenset[int], start: Times, end: Times, encounter: Encounters) -> list[int]:
        has_code = events.with_code(codes)
        counting = spans.subjects.timeline(events, has_code, encounter)
        of_any_encounter = spans.subjects.timeline(events, has_code, "any")
        return _count_near_misses(spans, counting, of_any_encounter, start, end, margin)

    outcomes_from = spans.opened - rules.outcome_lookback
    treatments_from = spans.opened - rules.treatment_lookback
    return [
        len(scores),
        len(scores) - len(spans.opened),
        _count_repeats_in_another_encounter(scores, spans),
        *count_scores_after_death(facts, rules),
        *near_misses(rules.outcomes, outcomes_from, spans.end, rules.monitor.outcome.encounter),
        *near_misses(rules.treatments, treatments_from, spans.treatment_end, "same"),
    ]


def _count_repeats_in_another_encounter(scores: Facts, spans: EpisodeSpans) -> int:
    """Count the scores that name another encounter than the first score of their episode does."""
    if not scores.encounter.any():
        return 0
    openings = moments(spans.subject, spans.opened)
    episode = openings.searchsorted(moments(spans.subjects.of_prediction, scores.time), "right") - 1
    of_episode = spans.encounter[episode]
    return int(np.sum((of_episode != scores.encounter) & (of_episode != 0) & (scores.encounter != 0)))


def _count_near_misses(
    spans: EpisodeSpans, counting: Timeline, of_any_encounter: Timeline, start: Times, end: Times, margin: int
) -> list[int]:
    """Of the episodes for which no event counts from `start` to `end`, count those that nearly had one.

    Returns how many had one just before, one just after, and one in time but in the wrong encounter.
    """
    rows = np.flatnonzero(of_any_encounter.count(spans.subject, start - margin, end + margin))
    rows = rows[counting.count(spans.subject[rows], start[rows], end[rows]) == 0]
    subject = spans.subject[rows]
    start = start[rows]
    end = end[rows]
    return [
        int(np.count_nonzero(counting.count(subject, start - margin, start))),
        int(np.count_nonzero(counting.count(subject, end, end + margin))),
        int(np.count_nonzero(of_any_encounter.count(subject, start, end))),
    ]


def doubts_about(flow: Flow, rules: Rules) -> Iterator[str]:
    """Yield a sentence for each sign that the monitor's settings do not suit the files.

    The sentences give no counts, since a report hides small ones. The thresholds are high, because a later
    stay rightly has some events of its own.
    """
    near = flow.near_misses
    name = flow.monitor
    if flow.long_after_death:
        yield (
            f"{name}: some patients are scored over 30 days after their death. Look for a wrong record, or "
            "an id that was used again. If the code is no death, list those that are under outcome.deaths."
        )
    if flow.repeats_in_another_encounter > _NOTABLE_SHARE * (flow.predictions - flow.repeats):
        yield (
            f"{name}: scores of a later encounter count as repeats of an earlier one's, which is also given "
            "their outcomes. To follow each encounter by itself, set join_on: encounter."
        )
    if rules.monitor.outcome.encounter == "same" and near.outcome_in_another_encounter > 2 * flow.observed:
        yield (
            f"{name}: outcomes inside the window do not count because they have another encounter_id. If "
            "they should, as a readmission does, set outcome.encounter to other or any."
        )
    if near.treatment_in_another_encounter > flow.episodes["treated"] / 2:
        yield (
            f"{name}: treatments inside the window do not count because they have another encounter_id. If "
            "that is part of the scored stay, map the stay's id, or send a link with part_of."
        )
