"""What alerting at a threshold would achieve if nobody were treated. Net benefit is that of Vickers and Elkin
(2006).
"""

from collections.abc import Callable

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.events.review import MeasureName
from calwatch.review.estimates.estimate import Estimates, NormalEstimates, ShareEstimates
from calwatch.review.estimates.masses import SidedMasses
from calwatch.review.estimates.support import Support
from calwatch.review.tallies import over


def flag_estimates(sided: SidedMasses, thresholds: Floats, support: Support) -> dict[MeasureName, Estimates]:
    """Estimate the measures at a threshold, given the one that each place reaches, or 0 for none."""
    masses = sided.masses
    flags = (thresholds > 0).astype(np.float64)
    every = np.ones(len(flags))
    none = np.zeros(len(flags))
    share = _shares(sided, support)

    count = masses.total.sum(axis=1, keepdims=True)
    as_other = -thresholds / (1 - thresholds)
    benefit = over((masses.cases @ flags + masses.others @ as_other)[:, None], count)
    variance = sided.variance(over(flags - benefit, count), over(as_other - benefit, count))
    # A few flags that all turn out alike do not make it sure: one more could have gone the other way.
    variance += over(np.minimum(masses.total @ flags, 1), count[:, 0] ** 2)
    return {
        "flag_rate": share((flags, flags), (every, every)),
        "sensitivity": share((flags, none), (every, none)),
        "specificity": share((none, 1 - flags), (none, every)),
        "ppv": share((flags, none), (flags, flags)),
        "net_benefit": NormalEstimates(benefit[:, 0], variance, support.seen.sum(axis=1)),
    }


_Part = tuple[Floats, Floats]
"""At which places the cases are counted, and at which the others."""


def _shares(sided: SidedMasses, support: Support) -> Callable[[_Part, _Part], ShareEstimates]:
    """Return a function that estimates the share which one part of the episodes makes of another."""
    masses = sided.masses
    # A share of 0 or 1 shows no variance, so it goes by the side whose weights are most uneven.
    efficiency = over(support.effective, support.counted, 1).min(axis=1) / sided.repeats

    def share(part: _Part, whole: _Part) -> ShareEstimates:
        count = (masses.cases @ whole[0] + masses.others @ whole[1])[:, None]
        value = over((masses.cases @ part[0] + masses.others @ part[1])[:, None], count)
        as_case = over(part[0] - value * whole[0], count)
        as_other = over(part[1] - value * whole[1], count)
        size = count[:, 0]
        return ShareEstimates.of(value[:, 0], sided.variance(as_case, as_other), size, size * efficiency)

    return share


def flag_rates(support: Support) -> ShareEstimates:
    """Estimate the share that is flagged at the monitor's threshold, which needs no outcome."""
    count = support.flag_weight.sum(axis=1)
    rate = over(support.flag_weight[:, 1], count)
    squares = support.squared_flag_weight
    variance = over(squares[:, 0] * rate**2 + squares[:, 1] * (1 - rate) ** 2, count**2) * support.repeats
    effective = over(count**2, squares.sum(axis=1)) / support.repeats
    return ShareEstimates.of(rate, variance, count, effective)
