"""Which predictions open an episode under fixed follow-up, and which are only repeats."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, among
from calwatch.episodes.rules import Rules
from calwatch.episodes.subjects.numbering import Subjects
from calwatch.episodes.timeline import Indices, by_subject_and_time, moments


@dataclass(frozen=True)
class OrderedScores:
    """All of a monitor's scores and saved openers, repeats included, with their order by subject and time."""

    facts: Facts
    order: Indices
    """The rows of `facts`, in that order."""
    moments: NDArray[np.complex128]
    """The subject and the time of each, in that order."""


@dataclass(frozen=True)
class Openers:
    """The prediction that opens each episode, in order of subject and then of time."""

    predictions: Facts
    subject: Indices
    """The number that `subjects` gives to the subject of each."""
    subjects: Subjects
    scores: OrderedScores
    place: Indices
    """The place of each in the order of `scores`."""


def find_openers(facts: Facts, rules: Rules) -> Openers:
    """Find a monitor's openers among facts in force.

    A subject's first prediction opens an episode, and so does the first after each episode's end. Where a
    subject has a saved opener, the chain starts from that.
    """
    predictions = facts.only(facts.with_code((rules.model, rules.snapshot_code)))
    subjects = Subjects(predictions, by_encounter=rules.by_encounter)

    def saved_and_then_lowest_risk_first(rows: Indices) -> tuple[np.ndarray, ...]:
        tied = predictions[rows]
        is_unsaved = tied.code != rules.snapshot_code
        further = rules.ties.among_scores(tied, subjects.of_prediction[rows])
        return is_unsaved, tied.value, ~tied.used_for_training, *further

    order = by_subject_and_time(subjects.of_prediction, predictions.time, saved_and_then_lowest_risk_first)
    subject = subjects.of_prediction[order]
    time = predictions.time[order]
    in_order = moments(subject, time)

    # Each subject starts at their first prediction, or at their latest saved opener.
    current = np.flatnonzero(np.diff(subject, prepend=-1))
    saved = np.flatnonzero(predictions.code[order] == rules.snapshot_code)
    np.maximum.at(current, subject[saved], saved)

    # Each turn moves all subjects on by one episode, and drops those who have no further prediction.
    opens = np.zeros(len(order), bool)
    subject_or_none = np.append(subject, -1)
    while len(current):
        opens[current] = True
        following = in_order.searchsorted(moments(subject[current], time[current] + rules.window), "right")
        current = following[subject_or_none[following] == subject[current]]
    place = np.flatnonzero(opens)
    scores = OrderedScores(predictions, order, in_order)
    return Openers(predictions[order[place]], subject[place], subjects, scores, place)


def count_opened_after(facts: Facts, rules: Rules, time: int) -> int:
    """Count the episodes that open after a time."""
    return int(np.count_nonzero(find_openers(facts, rules).predictions.time > time))


def saved_openers(facts: Facts, rules: Rules, through: int) -> Facts:
    """Copy each subject's last opener up to a time, under the monitor's `snapshot_code`.

    Which prediction opens an episode depends on all the subject's earlier ones. A saved opener keeps the
    answer when those are deleted, or when a late one would shift episodes that are already charted. It has
    no `event_id`, so that no correction replaces it. Its other columns are the prediction's.
    """
    openers = find_openers(facts, rules)
    rows = np.flatnonzero(openers.predictions.time <= through)
    last = openers.predictions[rows[np.diff(openers.subject[rows], append=-1) != 0]]
    return replace(
        last, code=np.full_like(last.code, rules.snapshot_code), event_id=np.zeros_like(last.event_id)
    )


def with_saved_openers(facts: Facts, new: Facts) -> Facts:
    """Add saved openers to the facts, leaving out those that are among them already."""
    present = facts[facts.with_code(set(new.code.tolist()))]
    return Facts.concat([facts, new[~among(new.fingerprints(), present.fingerprints())]])
