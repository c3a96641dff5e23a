"""Counts each monitor's scores by day as they arrive, so that they can be judged without any outcome."""

from collections.abc import Sequence

import numpy as np

from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.deaths.unlisted import scored_when_dead
from calwatch.episodes.facts import Facts, among
from calwatch.events.times import DAY
from calwatch.monitoring.scores.deaths import count_deaths
from calwatch.monitoring.scores.mixing.counting import count_doubled
from calwatch.stream.join.scoring.features import count_features
from calwatch.stream.join.scoring.versions import has_had_several_versions
from calwatch.stream.store.batches import Batch
from calwatch.stream.store.monitors.failures import contained
from calwatch.stream.store.monitors.scores import open_score_history, save_score_history
from calwatch.stream.store.patients.chunks import Chunks
from calwatch.stream.store.step import Step


def count_scores(
    step: Step,
    frontiers: Sequence[Frontier],
    batches: Sequence[Batch],
    arriving: Facts,
    before: Facts,
    after: Facts,
    unread: Chunks,
) -> None:
    """Add the scores of some batches to each monitor's score history and feature history.

    `before` and `after` are the facts in force of the patients concerned, without and with those `arriving`.
    The difference between them is what is counted, so a copy counts once and a retraction takes a score back.
    The patients' `unread` chunks show when each was last scored before those facts.
    """
    profiles = [profile for batch in batches for profile in batch.summary.profiles.values()]
    sightings = [sighting for profile in profiles for sighting in profile.sightings]
    corrected = before[(before.event_id != 0) & among(before.event_id, arriving.event_id)]
    touched = Facts.concat([arriving, corrected])
    earliest = {code: int(touched.time[rows].min()) for code, rows in touched.by_code().items()}
    for frontier in frontiers:
        rules = frontier.rules
        name = rules.monitor.name
        step.state.monitors[name].results.note_versions(sightings, rules.model)
        is_counted = False
        with contained(step, rules.monitor, "reviewing"):
            score_history = open_score_history(step, name)
            score_history.note(sightings, rules)
            if rules.model in earliest:
                # An older score may be the copy of one that has been deleted.
                since = max(earliest[rules.model], frontier.held_from)
                is_sealed = unread.code == rules.model
                for sign, facts in ((-1, before), (1, after)):
                    scores = np.flatnonzero(facts.code == rules.model)
                    recent = scores[facts.time[scores] >= since]
                    if len(recent):
                        score_history.add(facts[recent], rules, sign)
                    patient = np.concatenate([unread.patient[is_sealed], facts.patient[scores]])
                    time = np.concatenate([unread.last[is_sealed], facts.time[scores]])
                    score_history.add_patients(patient, time, since, sign)
                    if has_had_several_versions(step.state.monitors[name], since):
                        count_doubled(score_history, facts, rules, since, sign)
                _judge_again_if_needed(step, name, since // DAY)
            around_deaths = [earliest[code] for code in earliest.keys() & (rules.deaths | rules.until)]
            if rules.overlooks_deaths:
                scored = [scored_when_dead(facts, rules.model) for facts in (before, after)]
                around_deaths = np.concatenate(scored).tolist()
            if around_deaths and (rules.margin_after_ending or rules.overlooks_deaths):
                count_deaths(score_history, before, rules, frontier.held_from, -1)
                count_deaths(score_history, after, rules, frontier.held_from)
                # A discharge can settle a death of the day before.
                _judge_again_if_needed(step, name, min(around_deaths) // DAY - 1)
            save_score_history(step, name, score_history)
            is_counted = True
        if not is_counted:
            step.state.monitors[name].has_missed_scores = True
        if rules.model in earliest:
            count_features(step, frontier, touched, before, after, unread)


def _judge_again_if_needed(step: Step, monitor: str, first_changed_day: int) -> None:
    """Scores are judged once a day. Those of a past day cannot wait, nor any that may end an alarm."""
    entry = step.state.monitors[monitor]
    if entry.judged is None:
        return
    judged_day, _ = entry.judged
    if first_changed_day < judged_day or step.state.raised("not_watched", monitor=monitor):
        entry.judged = None
