"""The one place where a correction is applied, for `recalibrate` and for the review alike."""

import numpy as np
from scipy.special import expit, logit

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.config.subgroups import Subgroup
from calwatch.config.trials.corrections import Correction
from calwatch.config.trials.versions import version_key
from calwatch.events.inputs import match_key
from calwatch.events.risks import bounded
from calwatch.results import Results
from calwatch.review.groups import Categories, members_of
from calwatch.review.tallies import Mask


def corrected_risks(correction: Correction, risks: Floats) -> Floats:
    """Apply a correction's formula. A risk of 0 or 1 has no log odds, so each is first `bounded`. NaN stays.

    >>> corrected_risks(Correction(intercept=np.log(2)), np.array([0, 0.2, 1])).round(5).tolist()
    [0.0002, 0.33333, 0.99995]
    """
    corrected: Floats = expit(correction.intercept + correction.slope * logit(bounded(risks)))
    return corrected


def is_of_its_versions(correction: Correction, rows: Results) -> Mask:
    """Mark the results that were scored by a version to which a correction was fitted.

    Any other version may already include the correction, which would then be applied twice.
    """
    if not correction.fitted_to:
        return np.ones(len(rows), np.bool_)
    wanted = {version_key(version) for version in correction.fitted_to}
    is_wanted = [version_key(version) in wanted for version in rows.version.values.tolist()]
    return rows.version.spread(np.array(is_wanted, np.bool_))


def is_in_its_subgroup(correction: Correction, rows: Results, monitor: MonitorConfig) -> Mask | None:
    """Mark the results whose risks a correction changes, or return None if the monitor has no such subgroup.

    The subgroup is one of `subgroups`, or a value of `subgroup_by` such as `unit: icu`.
    """
    if correction.subgroup is None:
        return np.ones(len(rows), np.bool_)
    name = correction.subgroup.casefold()
    for subgroup in monitor.subgroups:
        if subgroup.name.casefold() == name:
            return members_of(rows, subgroup)
    for covariate in monitor.subgroup_by:
        categories = Categories.of(rows.covariate(match_key(covariate)))
        for place, value in enumerate(categories.values):
            if value is not None and Subgroup.of_value(covariate, value).name.casefold() == name:
                is_member: Mask = categories.places == place
                return is_member
    return None
