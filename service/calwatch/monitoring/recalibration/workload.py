"""What a correction does to the alerts, and the threshold that would keep their number."""

from decimal import ROUND_FLOOR, Context

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.config.trials.corrections import Correction
from calwatch.events.proof.recalibration import Alerting, Workload
from calwatch.monitoring.recalibration.choosing import Chosen
from calwatch.review import Figures
from calwatch.review.proof.corrections import corrected_risks
from calwatch.review.tallies import Mask, Tally

# A threshold is rounded down, so that a score which reaches it exactly is still flagged.
_FOUR_DIGITS_DOWN = Context(prec=4, rounding=ROUND_FLOOR)


def workloads(chosen: Chosen, correction: Correction, min_cell: int) -> tuple[list[Workload], float | None]:
    """Return the workload of all patients and of any subgroup, and the threshold that keeps that of all.

    A correction keeps the order of an episode's scores, so its highest corrected score is its highest score,
    corrected. Treatment followed the scores that were shown, so the weights stay those of the live model.
    """
    figures = chosen.figures
    population = figures.population
    threshold = population.monitor.threshold
    if threshold is None:
        return [], None
    highest = population.rows.highest_risk
    corrected = np.where(chosen.is_member, corrected_risks(correction, highest), highest)
    if chosen.subgroup is None:
        keeping: float | None = _rounded_down(float(corrected_risks(correction, np.array([threshold]))[0]))
    else:
        keeping = _threshold_that_flags_as_many(figures, chosen.is_in_span, corrected, threshold)

    def alerting(is_wanted: Mask, at: float, scores: Floats | None = None) -> Alerting:
        is_counted = is_wanted & population.weighing.is_counted
        flagged = np.count_nonzero((highest if scores is None else scores)[is_counted] >= at)
        if any(0 < count < min_cell for count in (flagged, np.count_nonzero(is_counted) - flagged)):
            return Alerting(threshold=at)
        ((measures,),) = figures.at_thresholds(Tally.of_one(is_wanted), [at], scores)
        return Alerting(
            threshold=at, **{name: measures.get(name) for name in ("flag_rate", "ppv", "sensitivity")}
        )

    groups: dict[str | None, Mask] = {None: chosen.is_in_span}
    if chosen.subgroup:
        groups[chosen.subgroup] = chosen.is_in_span & chosen.is_member
    found = [
        Workload(
            subgroup=name,
            before=alerting(is_wanted, threshold),
            after=alerting(is_wanted, threshold, corrected),
            same_workload=alerting(is_wanted, keeping, corrected) if chosen.subgroup and keeping else None,
        )
        for name, is_wanted in groups.items()
    ]
    return found, keeping


def _threshold_that_flags_as_many(
    figures: Figures, is_wanted: Mask, corrected: Floats, threshold: float
) -> float | None:
    """Find one threshold for everybody at which a subgroup's correction leaves the flag rate as it is.

    A threshold of its own for the subgroup would only undo the correction. This one moves alerts to the
    patients whose risks were too low, or away from those whose risks were too high.
    """
    population = figures.population
    # Where a treatment hides later scores, the untreated speak for everybody, as in the flag rate itself.
    weights = (
        np.nan_to_num(figures.weights()) if population.is_rescored else population.weighing.is_counted * 1.0
    )
    is_used = is_wanted & (weights > 0)
    flagged_today = weights[is_used & (population.rows.highest_risk >= threshold)].sum()
    if not flagged_today:
        return None
    scores, place = np.unique(corrected[is_used], return_inverse=True)
    flagged_from = np.bincount(place, weights[is_used])[::-1].cumsum()[::-1]
    found = _rounded_down(float(scores[np.abs(flagged_from - flagged_today).argmin()]))
    return found if 0 < found < 1 else None


def _rounded_down(risk: float) -> float:
    return float(_FOUR_DIGITS_DOWN.create_decimal(repr(risk)))
