"""A monitor's `covariates`, as terms of the calibration curve and as classes for the weights.

Both are settled `among` some of the episodes, so that patients who are no part of a figure cannot move it.
"""

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.config.subgroups import Covariate
from calwatch.events.coded import Coded
from calwatch.events.inputs import match_key
from calwatch.results import Results
from calwatch.review.groups import Categories, numbers_of
from calwatch.review.tallies import Mask

# A covariate has at most this many classes, beside one for the rest. A rare category goes with the rest.
_MOST_CLASSES = 8
_RARE_COUNT = 10
# A number counts as at most this many standard deviations out, so that a mistyped age cannot rule a fit.
_FURTHEST = 8.0


def covariate_classes(rows: Results, monitor: MonitorConfig, among: Mask) -> list[NDArray[np.intp]]:
    """Return each episode's class of each covariate. Numbers are cut into classes of about equal size."""
    found = []
    for covariate in monitor.covariates:
        column = rows.covariate(match_key(covariate.name))
        numbers = _numbers(column, covariate, among)
        if numbers is None:
            found.append(_common_categories(column, among))
            continue
        is_known = ~np.isnan(numbers)
        edges = np.quantile(numbers[is_known], np.arange(1, _MOST_CLASSES) / _MOST_CLASSES)
        classes = sum((numbers > edge for edge in edges), np.zeros(len(rows), np.intp))
        found.append(np.where(is_known, classes, _MOST_CLASSES))
    return found


def covariate_terms(rows: Results, monitor: MonitorConfig, among: Mask) -> Floats:
    """Return a row of terms for each episode. A missing number is at its mean."""
    terms: list[Floats] = []
    for covariate in monitor.covariates:
        column = rows.covariate(match_key(covariate.name))
        numbers = _numbers(column, covariate, among)
        if numbers is None:
            classes = _common_categories(column, among)
            terms += [(classes == value).astype(np.float64) for value in np.unique(classes[among])[1:]]
        elif spread := np.nanstd(numbers):
            terms.append(np.nan_to_num((numbers - np.nanmean(numbers)) / spread).clip(-_FURTHEST, _FURTHEST))
    return np.array(terms).reshape(len(terms), len(rows)).T


def _numbers(column: Coded, covariate: Covariate, among: Mask) -> Floats | None:
    """Return a covariate's number in each row, with NaN where it has none, or None if it is categorical."""
    if covariate.type == "categorical":
        return None
    numbers = np.where(among, column.spread(numbers_of(column.values)), np.nan)
    known = np.count_nonzero(~np.isnan(numbers))
    is_numeric = known > 0 if covariate.type == "numeric" else 2 * known > among.sum()
    return numbers if is_numeric else None


def _common_categories(column: Coded, among: Mask) -> NDArray[np.intp]:
    """Number the commonest categories from 0, and give all the rest one further number."""
    categories = Categories.of(column)
    places = categories.spread(np.arange(len(categories.counts)))
    counts = np.bincount(places[among], minlength=len(categories.counts))
    ranked = np.argsort(-counts, kind="stable")[:_MOST_CLASSES]
    common = ranked[counts[ranked] >= _RARE_COUNT]
    classes = np.full(len(counts), len(common), np.intp)
    classes[common] = np.arange(len(common))
    return classes[places]
