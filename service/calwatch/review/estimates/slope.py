"""The calibration slope (Cox, 1958): that of a logistic regression on the log odds of the first score."""

import numpy as np
from scipy.special import expit

from calwatch.review.estimates.estimate import NormalEstimates
from calwatch.review.estimates.masses import Masses
from calwatch.review.estimates.support import Support
from calwatch.review.population import Population
from calwatch.review.tallies import Mask, Tally, over

_ERROR = 1e-7
_MOST_STEPS = 30
# Log odds with less variance than this are all alike.
_LEAST_VARIANCE = 1e-9


def slope_estimates(
    population: Population, tally: Tally, support: Support, masses: Masses | None = None
) -> tuple[NormalEstimates, Mask]:
    """Fit the line in every set at once, by Newton's method. Also returns which sets have a finite fit.

    A bin's episodes are stood in for by two points with their mean and variance, which is right to within
    about 0.00001. Labels are left out. `masses` may be given, by the first score's bin, if they hold none.
    """
    weighing = population.weighing
    first = population.first
    cases = weighing.first_window_cases
    width = first.count + 1
    places = (
        np.where(population.is_label, first.count, first.places)
        if population.is_label.any()
        else first.places
    )
    if masses is None:
        with_labels = Masses.of(tally, places, width, weighing, cases)
        masses = Masses(*(table[:, :-1] for table in vars(with_labels).values()))
    weighted = weighing.total * first.log_odds
    columns = [weighted, weighted * first.log_odds, cases * first.log_odds]
    sum_x, sum_xx, case_x = (table[:, :-1] for table in tally.tables(places, width, columns))

    # Centred and scaled, the two coefficients are of a like size in every set.
    total = masses.total
    count = total.sum(axis=1)
    centre = over(sum_x.sum(axis=1), count)
    variance = over(sum_xx.sum(axis=1), count) - centre * centre
    scale = np.sqrt(variance.clip(_LEAST_VARIANCE))
    mean = over(sum_x, total)
    spread = np.sqrt((over(sum_xx, total) - mean * mean).clip(0))
    x = (np.hstack([mean - spread, mean + spread]) - centre[:, None]) / scale[:, None]
    halves = np.hstack([total, total]) / 2
    observed = masses.cases.sum(axis=1)
    observed_x = (case_x.sum(axis=1) - centre * observed) / scale

    rate = over(observed, count).clip(1e-6, 1 - 1e-6)
    intercept = np.log(rate / (1 - rate))
    slope = np.zeros(tally.size)
    information = np.ones((3, tally.size))
    is_fitted = np.zeros(tally.size, np.bool_)
    active = np.flatnonzero((variance > _LEAST_VARIANCE) & (observed > 0) & (observed < count))
    for _ in range(_MOST_STEPS):
        if not len(active):
            break
        z = x[active]
        risk = expit(intercept[active, None] + slope[active, None] * z)
        expected = halves[active] * risk
        noise = expected * (1 - risk)
        noise_z = noise * z
        information[:, active] = noise.sum(axis=1), noise_z.sum(axis=1), (noise_z * z).sum(axis=1)
        flat, mixed, steep = information[:, active]
        miss = observed[active] - expected.sum(axis=1)
        miss_x = observed_x[active] - (expected * z).sum(axis=1)
        steps = over(
            np.array([steep * miss - mixed * miss_x, flat * miss_x - mixed * miss]), flat * steep - mixed**2
        )
        length = np.abs(steps).max(axis=0)
        intercept[active] += steps[0] / length.clip(1)
        slope[active] += steps[1] / length.clip(1)
        is_fitted[active] = (length < _ERROR) & (flat * steep - mixed**2 > 1e-9)
        active = active[length >= _ERROR]

    # The variance is the sandwich, but never less than a regression on as many plain episodes would have.
    flat, mixed, steep = information[:, :, None]
    determinant = flat * steep - mixed**2
    z = (mean - centre[:, None]) / scale[:, None]
    risk = expit(intercept[:, None] + slope[:, None] * z)
    leverage = over(flat * z - mixed, determinant)
    sandwich = masses.variance(leverage * (1 - risk), -leverage * risk)
    slope_variance = np.maximum(sandwich, over(flat, determinant)[:, 0]) * support.repeats
    return NormalEstimates(
        slope / scale, slope_variance / scale**2, support.seen_cases.sum(axis=1)
    ), is_fitted
