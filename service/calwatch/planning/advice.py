"""Rules of thumb for a chart's sizes, and what its alpha means in a year."""

import math
from collections.abc import Callable

from pydantic import BaseModel

from calwatch.config import ChartSettings

YEAR = 365.25
"""In days."""

_YEARLY_ALPHA = 0.1
"""The suggested chance of a false alarm in a year."""
_BASELINE_EVENTS = 100
"""How many of the rarer outcome a baseline should have, for its fit of the calibration to be steady."""
_SHORTEST_BASELINE_DAYS = 28
"""A baseline should have four of each weekday."""
_LONGEST_HORIZON = 100_000
"""In episodes. It has a limit because a worker keeps up to two periods of them in its state."""


class Sizes(BaseModel):
    """The keys of `chart` that depend on a hospital's volume and prevalence.

    A number counts episodes, and a text is a duration such as `90d`.
    """

    baseline: int | str
    horizon: int | str
    batch: int | str
    alpha: float


def suggest(prevalence: float, per_day: float) -> Sizes:
    """Suggest sizes in episodes, for a monitor with fixed follow-up and `per_day` monitored episodes a day.

    The baseline has 100 of the rarer outcome, a period is a year, and a year has a 10% chance of a false
    alarm.

    >>> suggest(prevalence=0.08, per_day=25)
    Sizes(baseline=1300, horizon=9200, batch=92, alpha=0.1)
    """
    baseline = _round_up(_BASELINE_EVENTS / min(prevalence, 1 - prevalence))
    # No shorter than the baseline, since a quiet period becomes the next one's.
    horizon = max(baseline, min(_round_up(YEAR * per_day), _LONGEST_HORIZON))
    years = min(1.0, horizon / per_day / YEAR)
    exact_alpha = 1 - (1 - _YEARLY_ALPHA) ** years
    # It is rounded down to thousandths. The small addition keeps 0.1 from becoming 0.099.
    alpha = max(0.001, math.floor(1000 * exact_alpha + 1e-6) / 1000)
    return Sizes(baseline=baseline, horizon=horizon, batch=max(10, horizon // 100), alpha=alpha)


def suggest_durations(days_to_reach: Callable[[int], float]) -> Sizes:
    """Suggest sizes in days, for a monitor with continuous follow-up.

    The baseline has 100 outcomes, and a period is a year with a 10% chance of a false alarm. `days_to_reach`
    gives the days that it takes to see a number of outcomes.

    >>> suggest_durations(lambda outcomes: outcomes / 0.8)
    Sizes(baseline='130d', horizon='365d', batch='1d', alpha=0.1)
    """
    baseline = _round_up(max(_SHORTEST_BASELINE_DAYS, days_to_reach(_BASELINE_EVENTS)))
    horizon = max(baseline, int(YEAR))
    return Sizes(
        baseline=f"{baseline}d", horizon=f"{horizon}d", batch=f"{horizon // int(YEAR)}d", alpha=_YEARLY_ALPHA
    )


def per_year(per_period: float, settings: ChartSettings, per_day: float) -> float:
    """Turn the chance of a false alarm in one period into that of any in the first year after the baseline.

    `per_day` is how many of the units that the horizon is counted in, episodes or batches, there are in a
    day.

    >>> round(per_year(0.1, ChartSettings(horizon=3653), per_day=20), 2)
    0.19
    """
    whole_periods, part_of_last = divmod(YEAR * per_day / settings.horizon, 1)
    # The last period has spent only some of its alpha by the end of the year.
    power = 1 if settings.spending == "linear" else settings.spending.power
    in_last = per_period * part_of_last**power
    return float(1 - (1 - per_period) ** whole_periods * (1 - in_last))


def _round_up(count: float) -> int:
    """Round up to a whole number with two significant figures."""
    step = 10 ** max(0, len(str(int(count))) - 2)
    return int(math.ceil(round(count / step, 6)) * step)
