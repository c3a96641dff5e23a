"""Ways in which a scoring service may mark scores as hidden, when it should draw each patient at random."""

from collections.abc import Callable

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.events.times import DAY, HOUR
from calwatch.simulation.trials.ward import TrialStays, TrialWard
from calwatch.simulation.ward import Mask

Marking = Callable[[TrialStays, TrialWard, np.random.Generator], Mask]
"""Says which scores are sent as hidden."""


def as_drawn(stays: TrialStays, ward: TrialWard, rng: np.random.Generator) -> Mask:
    return stays.is_hidden


def a_quarter_unmarked(stays: TrialStays, ward: TrialWard, rng: np.random.Generator) -> Mask:
    """Mark only three quarters of the share that is configured."""
    is_marked = rng.random(len(stays.patient)) < 0.75
    return stays.is_hidden & is_marked[stays.patient[stays.stays.scored_stay]]


def only_flags(stays: TrialStays, ward: TrialWard, rng: np.random.Generator) -> Mask:
    """Mark a score only if it would have raised an alert."""
    return stays.is_hidden & (stays.stays.risk >= ward.threshold)


def by_score(stays: TrialStays, ward: TrialWard, rng: np.random.Generator) -> Mask:
    """Draw again for every score."""
    return rng.random(len(stays.is_hidden)) < ward.hidden_share


def sparing_the_flagged(stays: TrialStays, ward: TrialWard, rng: np.random.Generator) -> Mask:
    """Hide a patient who is flagged on admission half as often as others."""
    is_flagged = stays.stays.risk[stays.stays.scored == 0] >= ward.threshold
    return _in_proportion(np.where(is_flagged, 1.0, 2.0), stays, ward, rng)


def more_at_night(stays: TrialStays, ward: TrialWard, rng: np.random.Generator) -> Mask:
    """Hide a patient who is admitted before 8 in the morning twice as often as others."""
    return _in_proportion(np.where(stays.admitted % DAY < 8 * HOUR, 2.0, 1.0), stays, ward, rng)


def by_the_bedside(stays: TrialStays, ward: TrialWard, rng: np.random.Generator) -> Mask:
    """Hide more of those who are iller than their score says, which no record shows."""
    return _in_proportion(np.where(stays.traits.uncharted > 0, 3.0, 1.0), stays, ward, rng)


def _in_proportion(weight: Floats, stays: TrialStays, ward: TrialWard, rng: np.random.Generator) -> Mask:
    """Hide the configured share of the stays, each with a chance in proportion to its weight."""
    is_hidden: Mask = rng.random(len(weight)) < ward.hidden_share * weight / weight.mean()
    return is_hidden[stays.stays.scored_stay]
