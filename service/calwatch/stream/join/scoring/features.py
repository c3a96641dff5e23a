"""Adds arriving scores to a feature history, which counts each patient's first score of each day."""

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.timeline import Times, starts_a_run
from calwatch.events.times import DAY
from calwatch.monitoring.features.patient_days import EarlierScores
from calwatch.stream.store.features.history import read_feature_history, save_days
from calwatch.stream.store.monitors.failures import contained
from calwatch.stream.store.patients.chunks import Chunks
from calwatch.stream.store.step import Step


def count_features(
    step: Step, frontier: Frontier, touched: Facts, before: Facts, after: Facts, unread: Chunks
) -> None:
    """Count the difference between the facts in force `before` and `after` some arrivals.

    `touched` are the arrivals and the facts that they correct. The patients' `unread` chunks show when each
    was last scored before those facts.
    """
    rules = frontier.rules
    name = rules.monitor.name
    progress = step.state.monitors[name].features
    if progress is None or progress.has_failed:
        return
    progress.has_failed = True
    with contained(step, rules.monitor, "reviewing"):
        sealed = unread[unread.code == rules.model]
        patient, time = _changed_firsts(rules.model, touched, before, after, sealed)
        # An older score may be the copy of one that has been deleted.
        is_counted = time >= max(
            frontier.held_from, progress.counted_from * DAY, progress.expired_before * DAY
        )
        if is_counted.any():
            patients = patient[is_counted]
            since = int(time[is_counted].min())
            sealed = sealed[among(sealed.patient, patients)]
            history = read_feature_history(step.redis, step.keys, name, is_strict=True)
            for sign, facts in ((-1, before), (1, after)):
                history.add(
                    facts.of_patients(patients),
                    rules,
                    since,
                    sign,
                    EarlierScores(sealed.patient, sealed.last),
                )
            save_days(step, name, history.changed)
            if progress.judged is not None and since // DAY < progress.judged:
                progress.judged = None
        progress.has_failed = False


def _changed_firsts(
    model: int, touched: Facts, before: Facts, after: Facts, sealed: Chunks
) -> tuple[NDArray[np.uint64], Times]:
    """Give the patient and time of each score that begins or began a patient's day, and may have changed.

    Most scores of a model that rescores are none of these, and so cost the history nothing.
    """
    old, new = (_firsts_of_days(facts, model, sealed) for facts in (before, after))
    patient, time = (np.append(*columns) for columns in zip(old, new, strict=True))
    firsts = mix(patient, time)
    is_in_both = among(firsts, mix(*old)) & among(firsts, mix(*new))
    is_changed = ~is_in_both | among(firsts, mix(touched.patient, touched.time))
    return patient[is_changed], time[is_changed]


def _firsts_of_days(facts: Facts, model: int, sealed: Chunks) -> tuple[NDArray[np.uint64], Times]:
    """Give the patient and time of each patient's earliest known score of each day."""
    is_score = facts.code == model
    patient = np.append(sealed.patient, facts.patient[is_score])
    time = np.append(sealed.last, facts.time[is_score])
    order = np.lexsort((time, patient))
    firsts = order[starts_a_run(patient[order], time[order] // DAY)]
    return patient[firsts], time[firsts]
