"""Late events: what has been charted stays, and they act from the time that the chart has reached."""

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.folds import with_folds
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.times import LONG_AGO


def as_followed(facts: Facts, rules: Rules, starts_after: int, through: int) -> set[tuple[object, ...]]:
    """All that these facts would have charted had none been late, as rows that begin with their patient."""
    following = Following(facts[~((facts.code == rules.saved_opener) & facts.late)], rules, starts_after)
    pieces = following.time_at_risk(LONG_AGO, through)
    scores = following.scores.facts[pieces.score]
    last = following.last_moments(np.flatnonzero(following.counts & (following.stop <= through)))
    tables = (
        (scores.patient, pieces.start, pieces.finish, scores.value, scores.covariates),
        (last.patient, last.time, last.fate, last.outcome),
    )
    return {row for columns in tables for row in zip(*(column.tolist() for column in columns), strict=True)}


def pinned(facts: Facts, before: Facts, patients: NDArray[np.uint64], rules: Rules, through: int) -> Facts:
    """`facts`, with these patients' episodes pinned as the facts `before` had charted them.

    A late onset or treatment that stops one goes into its pin at once, since the event itself may be so old
    that it is deleted before the next batch.
    """
    facts = with_folds(facts, Following(in_force(before), rules).folds(through), pins=True)
    return with_folds(
        facts, Following(in_force(facts.of_patients(patients)), rules).folds(through), pins=True
    )
