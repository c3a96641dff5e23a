"""Notices when the feeds are about different patients, which would make every patient a survivor."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, among, distinct
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed
from calwatch.feeds.profiles import FeedProfile
from calwatch.findings.feed_warnings import UnmatchedPatients

# The feeds whose patients are compared with those of the predictions.
_COMPARED: tuple[Feed, ...] = ("treatments", "outcomes")
# Two feeds are judged once each has so many patients.
_FEWEST_PATIENTS = 20
# At least this share of the smaller feed's patients should be on the other too.
_LEAST_OVERLAP = 0.2
# Where only one feed has ids that begin with a zero, far less is excused.
_LEAST_OVERLAP_WITHOUT_ZEROS = 0.9


def count_overlaps(rules: Rules, facts: Facts) -> NDArray[np.int64]:
    """Count the patients whom the feeds share. Counts of different patients' facts can be added up.

    `facts` are those of all patients, or of a random sample. The result has a row for treatments and one for
    outcomes. Its columns are the patients with a prediction, with an event on that feed, and with both.
    """
    predicted = distinct(facts.patient[facts.code == rules.model])
    rows = []
    for codes in (rules.treatments, rules.outcomes):
        on_feed = distinct(facts.patient[facts.with_code(codes)])
        rows.append([len(predicted), len(on_feed), among(on_feed, predicted).sum()])
    return np.array(rows)


def judge_overlaps(
    counts: NDArray[np.int64], profiles: Mapping[Feed, FeedProfile]
) -> dict[Feed, UnmatchedPatients | None]:
    """Judge the result of `count_overlaps`.

    Each feed with patients enough to tell gets a warning if few of them have predictions, and otherwise None.
    """
    judged: dict[Feed, UnmatchedPatients | None] = {}
    predictions = profiles["predictions"]
    for feed, (predicted, on_feed, shared) in zip(_COMPARED, counts.tolist(), strict=True):
        fewer = min(predicted, on_feed)
        lost_zeros = predictions.has_zero_ids != profiles[feed].has_zero_ids
        is_plain_already = fewer and lost_zeros and not shared
        if fewer < _FEWEST_PATIENTS and not is_plain_already:
            continue
        least_overlap = _LEAST_OVERLAP_WITHOUT_ZEROS if lost_zeros else _LEAST_OVERLAP
        if shared >= fewer * least_overlap:
            judged[feed] = None
            continue
        judged[feed] = UnmatchedPatients(
            feed=feed,
            share_predicted=shared / on_feed,
            prediction_id_shapes=commonest(predictions.id_shapes, 2),
            feed_id_shapes=commonest(profiles[feed].id_shapes, 2),
            lost_zeros=lost_zeros,
        )
    return judged


def commonest(counts: Mapping[str, int], most: int) -> list[str]:
    """The `most` names with the highest counts, in that order. Ties go by the alphabet."""
    return sorted(counts, key=lambda name: (-counts[name], name))[:most]
