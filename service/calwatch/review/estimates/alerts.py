"""The cost in alerts: those that clinicians really got, and how long before the onset they would come."""

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.episodes.fates import Fate
from calwatch.events.output import Measure
from calwatch.events.review import AlertBurden
from calwatch.results.arms import Arm
from calwatch.review.estimates.estimate import ShareEstimates
from calwatch.review.estimates.support import Support
from calwatch.review.follow_up import follows_stays
from calwatch.review.intervals import Z95, measure, rounded
from calwatch.review.population import Population
from calwatch.review.tallies import Tally, over, totals
from calwatch.review.weights.course import seconds_at_risk

_SECONDS_IN_AN_HOUR = 3_600
_SECONDS_IN_A_DAY = 86_400
# A median of fewer cases than this has no 95% interval.
_FEWEST_FOR_A_MEDIAN = 6


def alert_burdens(
    population: Population, tally: Tally, support: Support, ppv: list[Measure | None], min_cell: int
) -> list[AlertBurden | None]:
    """Describe the alerts of each set's closed episodes, whether or not those were treated.

    Nobody got the alerts of a hold-out's hidden arm, so neither they nor its days are counted.
    `ppv` is None for a set in which it is withheld. So then is the lead time, which has the same cases.
    """
    rows = population.rows
    repeats = support.repeats
    is_known = population.is_in_cohort & (rows.fate != Fate.open) & ~np.isnan(rows.highest_risk)
    is_held_out = rows.arm == Arm.hidden
    is_known &= ~np.isnan(population.threshold) & ~is_held_out
    is_flagged = population.is_flagged & is_known
    # A row from before the monitor had a threshold shows at most one alert, timed only if it came first.
    alerts = np.maximum(rows.alerts, is_flagged) * is_known.astype(np.float64)
    to_alert = np.where(rows.first_risk >= population.threshold, 0, rows.to_alert)
    is_treated_after = is_flagged & (rows.fate == Fate.treated) & (rows.to_treatment >= to_alert)
    if follows_stays(population.monitor):
        days = seconds_at_risk(rows)
    else:
        days = np.fmax(np.fmin(rows.to_treatment, rows.to_end), 0)
    days *= is_known
    days /= _SECONDS_IN_A_DAY

    (counts,) = tally.tables(is_known.view(np.uint8) + is_flagged + is_treated_after, 4, [None])
    known = counts[:, 1:].sum(axis=1)
    if is_held_out.any():
        # A set that is large enough may still have only a handful whose scores were shown.
        known[(known < min_cell) & (tally.sums([is_held_out])[0] > 0)] = 0
    flagged = counts[:, 2:].sum(axis=1)
    treated = ShareEstimates(over(counts[:, 3], flagged), (flagged / repeats).clip(1e-6)).measures()
    alert_count, day_count, *products = tally.sums(
        [alerts, days, alerts * alerts, alerts * days, days * days]
    )
    rates = _rates(alert_count, day_count, products, repeats)
    leads = _lead_hours(population, tally, to_alert, support)

    found: list[AlertBurden | None] = []
    for index, precision in enumerate(ppv):
        burden = AlertBurden(
            flagged=round(flagged[index]),
            alerts=round(alert_count[index]),
            patient_days=rounded(float(day_count[index]), 1),
            per_100_days=rates[index] if day_count[index] else None,
            flags_per_case=_inverse(precision),
            treated_after_alert=treated[index] if flagged[index] else None,
            lead_hours=leads[index] if precision else None,
        )
        found.append(burden if known[index] else None)
    return found


def _rates(alerts: Floats, days: Floats, products: list[Floats], repeats: Floats) -> list[Measure]:
    """Return alerts for each 100 days. The interval is a count's, scaled by how much episodes differ."""
    rate = over(alerts, days)
    variance = products[0] - 2 * rate * products[1] + rate * rate * products[2]
    # One further alert keeps a small set, whose episodes happen to be alike, from seeming sure.
    pull = Z95**2 * repeats * (variance.clip(0) + 1) / (alerts + 1)
    half = np.sqrt(pull * (alerts + pull / 4))
    ends = (100 * over(count, days) for count in (alerts, alerts + pull / 2 - half, alerts + pull / 2 + half))
    return list(map(measure, *(column.tolist() for column in ends)))


def _inverse(ppv: Measure | None) -> Measure | None:
    """Turn a PPV into flags for each case. It has no upper end if the PPV may be 0."""
    if ppv is None or ppv.low <= 0:
        return None
    return measure(1 / ppv.value, 1 / ppv.high, 1 / ppv.low)


def _lead_hours(
    population: Population, tally: Tally, to_alert: Floats, support: Support
) -> list[Measure | None]:
    """Return each set's weighted median lead time among the untreated, with the interval of Woodruff (1952).

    A long lead leaves more time to be treated, so the plain median would be too short.
    """
    weighing = population.weighing
    seconds = tally.pick(population.rows.to_onset - to_alert)
    cases = np.flatnonzero(tally.pick(weighing.is_case & population.is_flagged) & (seconds >= 0))
    cases = cases[seconds[cases].argsort()]
    hours = seconds[cases] / _SECONDS_IN_AN_HOUR
    weights = tally.pick(weighing.weight)[cases]
    cell = tally.cell[cases]
    # The longest leads are the likeliest to have been lost to treatment, which the seen cases cannot show.
    lost_variance = over(support.squared_weight - support.weight, support.flag_weight**2)[:, 1]

    found: list[Measure | None] = [None] * tally.size
    for family in tally.families:
        sets = (family + 1).astype(np.min_scalar_type(tally.size))[cell]
        order = sets.argsort(kind="stable")
        running = weights[order].cumsum()
        places = sets.astype(np.intp)
        weight = totals(places, weights, tally.size + 1)
        effective = over(weight * weight, totals(places, weights * weights, tally.size + 1))
        ends = np.bincount(places, None, tally.size + 1).cumsum()
        variance = over(support.repeats / 4, effective[1:], 1) + lost_variance
        wanted = np.flatnonzero((effective[1:] > _FEWEST_FOR_A_MEDIAN - 1e-6) & (Z95**2 * variance < 1 / 4))
        reach = Z95 * np.sqrt(variance[wanted])
        # Of an even number of equal weights, the median is halfway between the middle two.
        shares = np.array([0.5 - reach, 0.5 + reach, 0.5 - 1e-9 + 0 * reach, 0.5 + 1e-9 + 0 * reach])
        before = np.append(0, running)[ends[wanted]]
        positions = running.searchsorted(before + shares * weight[wanted + 1])
        low, high, below, above = hours[order[positions.clip(ends[wanted], ends[wanted + 1] - 1)]]
        for index, *figures in zip(
            wanted, ((below + above) / 2).tolist(), low.tolist(), high.tolist(), strict=True
        ):
            found[index] = measure(*figures)
    return found
