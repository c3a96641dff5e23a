"""The join under fixed follow-up: from a patient's facts to episodes and their fates."""

import numpy as np

from calwatch.episodes.episode import Joined, Mark
from calwatch.episodes.facts import Facts, distinct
from calwatch.episodes.fates import Fate
from calwatch.episodes.fixed.openers import find_openers
from calwatch.episodes.pseudonyms import set_aside
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times, not_before, order_by
from calwatch.events.course import no_course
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
    # What else falls within the day of a date is at the same instant, and the rules for such ties decide.
    _, ended = subjects.timeline(facts, facts.with_code(rules.until) & happened).first(subject, t0, end)
    ended = np.where(ended == NEVER, NEVER, np.minimum(ended, end))
    onsets = subjects.timeline(facts, is_outcome & happened, rules.monitor.outcome.encounter)
    onset, onset_by = onsets.first(subject, t0 - rules.outcome_lookback, np.minimum(end, ended))
    onset = not_before(t0, onset, onset_by)
    ended[onset != NEVER] = NEVER

    kinds = [rules.treatments]
    if rules.monitor.treatment.distinct:
        kinds = [frozenset({code}) for code in rules.treatments & {*distinct(facts.code).tolist()}] or kinds
    given = [subjects.timeline(facts, facts.with_code(codes) & happened) for codes in kinds]

    def treatments_by(time: Times) -> Indices:
        # Rescue treatment after the onset must not remove a positive.
        until = np.minimum(time, np.minimum(onset_by, ended))
        doses = np.array([each.count(subject, t0 - rules.treatment_lookback, until) for each in given])
        total: Indices = (doses > 0 if rules.monitor.treatment.distinct else doses).sum(axis=0)
        return total

    marks = np.zeros(len(t0), np.uint8)
    marks[treatments_by(end) >= rules.monitor.treatment.min_count] = Mark.late_treatment
    if rules.treatments:
        marks[onset < t0 + rules.treatment_window] = Mark.early_onset

    unreported = np.zeros(len(t0), bool)
    if rules.needs_negatives:
        is_own = rules.monitor.outcome.encounter == "same"
        ruled_out = subjects.timeline(facts, is_outcome & ~happened, "same" if is_own else "any")
        unreported = (
            (onset == NEVER) & (ended == NEVER) & (ruled_out.count(subject, t0, end + rules.grace) == 0)
        )

    joined = Joined(
        time=t0,
        fate=np.empty(len(t0), np.uint8),
        risk=predictions.value,
        is_label=predictions.is_label,
        outcome=onset != NEVER,
        covariates=predictions.covariates,
        patient=predictions.patient,
        marks=marks,
        course=no_course(len(t0)),
        encounter=predictions.encounter,
        closed=t0 <= closed_through,
        for_training=predictions.used_for_training
        | set_aside(predictions.patient, rules.monitor.training_share),
        onset=onset,
        onset_by=onset_by,
        ended=ended,
        treatments=treatments_by(t0 + rules.treatment_window),
        unreported=unreported,
    )
    for fate in reversed(Fate):
        joined.fate[fate.rule.applies(joined, rules)] = fate
    return joined[order_by(t0, lambda r: (joined.patient[r], joined.risk[r], joined.encounter[r]))]
