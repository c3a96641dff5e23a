"""Numbers the patients or encounters that episodes belong to, and finds the events that count for each."""

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, mix
from calwatch.episodes.subjects import crowds
from calwatch.episodes.timeline import Encounters, Indices, Timeline, ranges, starts_a_run
from calwatch.events.times import NEVER


class Subjects:
    """Whom the episodes of some predictions belong to, numbered from 0: patients, or their encounters."""

    def __init__(self, predictions: Facts, by_encounter: bool) -> None:
        # A subject's predictions often follow one another, and then only the first of each run needs sorting.
        if by_encounter:
            starts = np.flatnonzero(starts_a_run(predictions.patient, predictions.encounter))
            patient = predictions.patient[starts]
            encounter = predictions.encounter[starts]
            order = np.lexsort((encounter, patient))
        else:
            starts = np.flatnonzero(starts_a_run(predictions.patient))
            patient = predictions.patient[starts]
            encounter = np.zeros_like(patient)
            order = np.argsort(patient)
        patient = patient[order]
        encounter = encounter[order]
        is_new = starts_a_run(patient, encounter)
        self._patient = patient[is_new]
        self._encounter = encounter[is_new]
        self._scored = predictions.time

        subject_of_run = np.empty(len(order), np.intp)
        subject_of_run[order] = is_new.cumsum() - 1
        run_lengths = np.append(starts[1:], len(predictions)) - starts
        self.of_prediction: Indices = subject_of_run.repeat(run_lengths)
        """The number of each prediction's subject."""

    def matches(
        self, facts: Facts, wanted: NDArray[np.bool_], encounter: Encounters = "same"
    ) -> tuple[Indices, Indices]:
        """Pair the wanted facts with the subjects for whom they count. Returns the subjects and the rows.

        Where either the subject or the fact names no encounter, the patient is match enough. A date is left
        out where the same code has a time within that day, as it is only a vaguer repeat.
        """
        rows = np.flatnonzero(wanted)
        rows = rows[np.argsort(facts.patient[rows])]
        patient = facts.patient[rows]
        first = self._patient.searchsorted(patient, "left")
        beyond = self._patient.searchsorted(patient, "right")
        if (beyond - first).sum() > crowds.MOST_PAIRS:
            began = np.full(len(self._patient), NEVER)
            np.minimum.at(began, self.of_prediction, self._scored)
            which, subject = crowds.bounded_pairs(facts[rows], first, beyond, self._encounter, began)
        else:
            which, subject = ranges(first, beyond)
        rows = rows[which]

        if encounter != "any":
            of_subject = self._encounter[subject]
            of_fact = facts.encounter[rows]
            suits = of_subject == of_fact if encounter == "same" else of_subject != of_fact
            suits |= (of_subject == 0) | (of_fact == 0)
            subject = subject[suits]
            rows = rows[suits]
        if facts.hours[rows].any():
            stands = ~_are_vaguer_repeats(subject, facts[rows])
            subject = subject[stands]
            rows = rows[stands]
        return subject, rows

    def timeline(self, facts: Facts, wanted: NDArray[np.bool_], encounter: Encounters = "same") -> Timeline:
        """Put the wanted facts on a timeline, under the subjects that `matches` pairs them with."""
        subject, rows = self.matches(facts, wanted, encounter)
        time = facts.time[rows]
        last = facts[rows].last if facts.hours[rows].any() else time
        return Timeline(subject, time, last)


def _are_vaguer_repeats(subject: Indices, facts: Facts) -> NDArray[np.bool_]:
    """Mark the facts that have only a date, on which their subject has the same code with a time."""
    _, subject_and_code = np.unique(mix(subject, facts.code), return_inverse=True)
    is_timed = facts.hours == 0
    timed = Timeline(subject_and_code[is_timed], facts.time[is_timed], facts.time[is_timed])
    are_repeats: NDArray[np.bool_] = ~is_timed & (timed.count(subject_and_code, facts.time, facts.last) > 0)
    return are_repeats
