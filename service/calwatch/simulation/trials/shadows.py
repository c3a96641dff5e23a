"""Challengers whose true gain over the live model is known, because each is set to have it.

Most see more than the live model, and have a flaw that is made just large enough to use that up. An exact
tie is the hardest kind of "no better" to get right.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from calwatch.charts.sample import Floats
from calwatch.simulation.trials.ward import Traits, TrialWard

Flaw = Callable[[Traits, TrialWard, float], Floats]
"""Gives a challenger's log odds when its flaw has some size, or NaN where it sends no score."""

# The truth is taken from so many stays, which leaves an error of under a tenth of a year's standard error.
_CENSUS = 200_000
_LARGEST_FLAW = 4


def equally_noisy(traits: Traits, ward: TrialWard, size: float) -> Floats:
    """See what the live model sees, with an error of its own."""
    return traits.common + traits.charted + size * traits.spare


def sees_other_things(traits: Traits, ward: TrialWard, size: float) -> Floats:
    """See the uncharted part of the risk in place of the charted part."""
    return traits.common + traits.uncharted + size * traits.spare


def sees_more(traits: Traits, ward: TrialWard, size: float) -> Floats:
    """See both parts of the risk, with an error of its own."""
    return traits.informed + size * traits.spare


def trained_on_the_treated(traits: Traits, ward: TrialWard, size: float) -> Floats:
    """See more, but give lower risks to those whom the live model gets treated."""
    log_odds: Floats = traits.informed - size * expit(4 * (traits.live - logit(ward.threshold)))
    return log_odds


def worse_among_flags(traits: Traits, ward: TrialWard, size: float) -> Floats:
    """Be better below the live model's threshold, and worse above it, where treatment hides the outcomes."""
    log_odds: Floats = traits.informed + size * traits.spare * (traits.live >= logit(ward.threshold))
    return log_odds


def too_low(traits: Traits, ward: TrialWard, size: float) -> Floats:
    return traits.informed - size


def too_high(traits: Traits, ward: TrialWard, size: float) -> Floats:
    return traits.informed + size


def missing_for_the_sickest(traits: Traits, ward: TrialWard, size: float) -> Floats:
    """See more but score too low, and send nothing for about the sickest twentieth."""
    return np.where(traits.informed > ward.mean_log_odds + 1.75, np.nan, traits.informed - size)


class ShadowModel(NamedTuple):
    """A challenger, with as much of its flaw as leaves it a given gain."""

    flaw: Flaw
    gain: float = 0
    """The share by which its Brier score would be under the live model's, if nobody were treated."""

    def risks(self, traits: Traits, ward: TrialWard) -> Floats:
        """Score some stays of a ward on admission."""
        risks: Floats = expit(self.flaw(traits, ward, _size_of_flaw(self, _patients_of(ward))))
        return risks


def _patients_of(ward: TrialWard) -> TrialWard:
    """Drop what does not bear on the truth, so that wards with the same patients share their census."""
    return TrialWard(mean_log_odds=ward.mean_log_odds, threshold=ward.threshold)


@cache
def _census(ward: TrialWard) -> Traits:
    return ward.traits(np.random.default_rng(0), np.arange(_CENSUS))


@cache
def _size_of_flaw(model: ShadowModel, ward: TrialWard) -> float:
    traits = _census(ward)

    def excess(size: float) -> float:
        return _gain(traits, expit(model.flaw(traits, ward, size))) - model.gain

    return float(brentq(excess, 0, _LARGEST_FLAW, xtol=1e-5))


def _gain(traits: Traits, risks: Floats) -> float:
    is_scored = ~np.isnan(risks)
    truth = traits.untreated_risk[is_scored]
    live, challenger = (
        float(np.mean((scores[is_scored] - truth) ** 2 + truth * (1 - truth)))
        for scores in (expit(traits.live), risks)
    )
    return 1 - challenger / live
