"""What alerting at a threshold would achieve if nobody were treated.

Raw outcomes cannot say: treating those who are flagged removes true flags, and so fakes a decline. Here each
patient's outcome is replaced by their risk on the untreated's curve. Intervals are by the delta method, and
take in both the curve's error and the luck of who was admitted. Net benefit is that of Vickers and Elkin
(2006).
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.events.assessment import Measure, Measures
from calwatch.events.status import RiskBand
from calwatch.monitoring.levels.cohort import Cohort
from calwatch.monitoring.levels.curve import RiskCurve
from calwatch.monitoring.levels.ratios import Z95, doubt_of

# With fewer untreated patients than this who have the outcome, or who do not, only the flag rate is given.
_FEWEST_OUTCOMES = 20
# The measures are marked as blind if this share of the outcomes is expected in blind spots.
_BLIND_SHARE = 0.05
# With more doubt about the predicted outcomes than these, the measures are marked as rough, or left out.
_SOME_DOUBT = 0.15
_MOST_DOUBT = 0.45


def measures_of(
    rows: Cohort,
    threshold: float,
    bands: Sequence[RiskBand],
    *,
    subgroup: str | None,
    side: Literal["before", "after"],
    min_cell: int,
    labels: bool,
    is_exchangeable: bool,
) -> Measures | None:
    """Return the measures of flagging a cohort's scores from `threshold` up.

    They are None if they would show a count below `min_cell`. Only the flag rate is given unless the
    untreated stand for everybody (`is_exchangeable`) and a curve can be fitted to them. `bands` say where
    the blind spots are. `subgroup` and `side` only name the cohort in the result.
    """
    flags = (rows.risk >= threshold).astype(np.float64)
    count = len(rows)
    if count < min_cell or any(0 < part < min_cell for part in (flags.sum(), count - flags.sum())):
        return None
    rate = float(flags.mean())
    flag_rate = _share(rate, rate * (1 - rate) / count)
    found = Measures(subgroup=subgroup, side=side, episodes=count, flag_rate=flag_rate)

    fewest = min(rows.outcome.sum(), rows.is_seen.sum() - rows.outcome.sum())
    if not is_exchangeable or fewest < max(_FEWEST_OUTCOMES, min_cell):
        return found
    doubt = doubt_of(rows)
    curve = None if doubt > _MOST_DOUBT else RiskCurve.flexible(rows, labels=labels)
    if curve is None:
        return found
    risk = curve.risk
    is_blind = bool(risk @ _in_blind_spots(rows.risk, bands) >= _BLIND_SHARE * float(risk.sum()))
    estimates = _estimates(rows.risk, flags, threshold, curve)
    return found.model_copy(update={**estimates, "blind": is_blind, "rough": doubt > _SOME_DOUBT})


def _estimates(score: Floats, flags: Floats, threshold: float, curve: RiskCurve) -> dict[str, Measure | None]:
    """Estimate the measures that rest on the risk without treatment, under their names in `Measures`."""
    p = curve.risk
    count = len(p)

    def variance(by_patient: Floats, by_risk: Floats) -> float:
        """Return a measure's variance, from its derivatives by each patient's weight and by their risk."""
        by_theta = curve.z @ (by_risk * (p - p * p))
        return float(by_patient @ by_patient + by_theta @ curve.covariance @ by_theta)

    cases = float(p.sum())
    caught = float(flags @ p)
    flagged = max(float(flags.sum()), 1)

    ppv = caught / flagged
    ppv_variance = variance(flags * (p - ppv) / flagged, flags / flagged)

    sensitivity = caught / cases
    sensitivity_variance = variance(p * (flags - sensitivity) / cases, (flags - sensitivity) / cases)

    gain = flags * (p - threshold) / (1 - threshold)
    benefit = float(gain.mean())
    benefit_variance = variance((gain - benefit) / count, flags / (1 - threshold) / count)

    auc, as_case, as_other = _ranking(score, p)
    auc_variance = variance(p * as_case + (1 - p) * as_other, as_case - as_other)
    return {
        "ppv": _share(ppv, ppv_variance) if flags.any() else None,
        "sensitivity": _share(sensitivity, sensitivity_variance),
        "net_benefit": around(benefit, benefit_variance),
        "auc": _share(auc, auc_variance),
    }


def _in_blind_spots(score: Floats, bands: Sequence[RiskBand]) -> NDArray[np.bool_]:
    """Say which scores fall in a band where almost everyone is treated."""
    is_blind = np.zeros(len(score), bool)
    for band in bands:
        if band.blind:
            # The top band, and the band of each label, include their upper ends.
            is_below = score <= band.upper if band.upper in (0, 1) else score < band.upper
            is_blind |= (score >= band.lower) & is_below
    return is_blind


def around(value: float, variance: float) -> Measure:
    """Return an estimate with its normal 95% interval."""
    error = Z95 * variance**0.5
    return measure(value, value - error, value + error)


def measure(value: float, low: float, high: float) -> Measure:
    """Return an estimate and the ends of its interval, rounded for showing."""
    return Measure(value=round(value, 4), low=round(low, 4), high=round(high, 4))


def _share(value: float, variance: float) -> Measure:
    """Return a share with its normal 95% interval, kept within 0 and 1."""
    error = Z95 * max(variance, 0) ** 0.5
    return measure(value, max(value - error, 0), min(value + error, 1))


def _ranking(score: Floats, p: Floats) -> tuple[float, Floats, Floats]:
    """Return the AUC, and how it would move with one more case, or one more non-case, at each score."""
    place = np.unique(score, return_inverse=True)[1]
    cases = np.bincount(place, p)
    others = np.bincount(place, 1 - p)
    others_below = (others.cumsum() - others / 2) / others.sum()
    cases_above = 1 - (cases.cumsum() - cases / 2) / cases.sum()
    auc = float(cases @ others_below / cases.sum())
    return auc, (others_below[place] - auc) / cases.sum(), (cases_above[place] - auc) / others.sum()
