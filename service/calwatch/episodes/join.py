"""The join: from a patient's facts to episodes and their fates."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.covariates import unpack_covariates
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Episodes, Fate
from calwatch.episodes.openers import find_openers
from calwatch.episodes.pseudonyms import set_aside
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import order_by
from calwatch.events.columns import Columns
from calwatch.events.times import NEVER


@dataclass(frozen=True)
class Joined(Columns):
    """Episodes with the evidence for their fates, in the order in which they are charted."""

    time: NDArray[np.int64]
    fate: NDArray[np.uint8]
    onset: NDArray[np.int64]
    """`NEVER` if there is none."""
    treatments: NDArray[np.intp]
    """How many count."""
    patient: NDArray[np.uint64]
    encounter: NDArray[np.uint64]
    risk: NDArray[np.float64]
    is_label: NDArray[np.bool_]
    covariates: NDArray[np.object_]

    def episodes(self) -> Episodes:
        """What a monitor is told."""
        return Episodes(self.time, self.fate, self.risk, self.is_label, self.onset != NEVER, self.covariates)


def join(facts: Facts, rules: Rules, closed_through: int) -> Joined:
    """One monitor's episodes. Those whose prediction is later than `closed_through` are open.

    `facts` are those in force (see `versions`), and must hold all of each patient's.
    """
    openers = find_openers(facts, rules)
    predictions, subject, subjects = openers.predictions, openers.subject, openers.subjects
    t0 = predictions.time
    end = t0 + rules.window
    happened = facts.value != 0

    is_outcome = facts.with_code(rules.outcomes)
    onset = subjects.timeline(facts, is_outcome & happened).first(subject, t0 - rules.outcome_lookback, end)

    # Rescue treatment after the onset must not remove a positive.
    treatments_until = np.minimum(t0 + rules.treatment_window, onset)

    def doses(codes: frozenset[int] | set[int]) -> NDArray[np.intp]:
        given = subjects.timeline(facts, facts.with_code(codes) & happened)
        return given.count(subject, t0 - rules.treatment_lookback, treatments_until)

    if rules.monitor.treatment.distinct:
        treatments = np.sum([doses({code}) > 0 for code in rules.treatments], axis=0)
    else:
        treatments = doses(rules.treatments)

    unknown = np.zeros(len(t0), bool)
    if rules.needs_negatives:
        ruled_out = subjects.timeline(facts, is_outcome & ~happened).count(subject, t0, end + rules.grace)
        unknown = (onset == NEVER) & (ruled_out == 0)

    in_share = set_aside(predictions.patient, rules.monitor.training_share)
    applies = {
        Fate.open: t0 > closed_through,
        Fate.training: predictions.used_for_training | in_share,
        Fate.early_outcome: onset < t0 + rules.outcome_starts,
        Fate.treated: treatments >= rules.monitor.treatment.min_count,
        Fate.no_outcome: unknown,
        Fate.incomplete: _lacks_any(predictions.covariates, rules.covariates),
    }
    fate = np.full(len(t0), Fate.monitored, np.uint8)
    for candidate in reversed(applies):
        fate[applies[candidate]] = candidate

    joined = Joined(
        t0,
        fate,
        onset,
        treatments,
        predictions.patient,
        predictions.encounter,
        predictions.value,
        predictions.is_label,
        predictions.covariates,
    )
    return joined[order_by(t0, lambda r: (joined.patient[r], joined.risk[r], joined.encounter[r]))]


def _lacks_any(covariates: NDArray[np.object_], needed: frozenset[str]) -> NDArray[np.bool_]:
    if not needed:
        return np.zeros(len(covariates), bool)
    lacks = {text: not needed <= unpack_covariates(text).keys() for text in set(covariates)}
    return np.fromiter(map(lacks.__getitem__, covariates), bool, len(covariates))
