"""The join: from a patient's facts to episodes and their fates."""

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.episode import Joined
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.openers import find_openers
from calwatch.episodes.pseudonyms import set_aside
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import order_by
from calwatch.events.times import NEVER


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

    unreported = np.zeros(len(t0), bool)
    if rules.needs_negatives:
        ruled_out = subjects.timeline(facts, is_outcome & ~happened).count(subject, t0, end + rules.grace)
        unreported = (onset == NEVER) & (ruled_out == 0)

    joined = Joined(
        time=t0,
        fate=np.empty(len(t0), np.uint8),
        risk=predictions.value,
        is_label=predictions.is_label,
        outcome=onset != NEVER,
        covariates=predictions.covariates,
        patient=predictions.patient,
        encounter=predictions.encounter,
        closed=t0 <= closed_through,
        for_training=predictions.used_for_training
        | set_aside(predictions.patient, rules.monitor.training_share),
        onset=onset,
        treatments=treatments,
        unreported=unreported,
    )
    for fate in reversed(Fate):
        joined.fate[fate.rule.applies(joined, rules)] = fate
    return joined[order_by(t0, lambda r: (joined.patient[r], joined.risk[r], joined.encounter[r]))]
