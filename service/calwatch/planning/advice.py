"""Rules of thumb for a chart's sizes, and what its alpha means in a year."""

import math
from collections.abc import Callable

from pydantic import BaseModel

from calwatch.config import ChartSettings

YEAR = 365.25

_YEARLY_ALPHA = 0.1
_BASELINE_EVENTS = 100
# Four of each weekday.
_SHORTEST_BASELINE_DAYS = 28
# A worker keeps up to two periods of episodes in its state.
_LONGEST_HORIZON = 100_000


class Sizes(BaseModel):
    """The keys of `chart` that depend on a hospital's volume and prevalence. Text is a duration."""

    baseline: int | str
    horizon: int | str
    batch: int | str
    alpha: float


def suggest(prevalence: float, per_day: float) -> Sizes:
    """A baseline with 100 of the rarer outcome, a period of a year, and a 10% chance a year of a false alarm.

    >>> suggest(prevalence=0.08, per_day=25)
    Sizes(baseline=1300, horizon=9200, batch=92, alpha=0.1)
    """
    baseline = _round_up(_BASELINE_EVENTS / min(prevalence, 1 - prevalence))
    # No shorter than the baseline, since a quiet period becomes the next one's.
    horizon = max(baseline, min(_round_up(YEAR * per_day), _LONGEST_HORIZON))
    years = min(1.0, horizon / per_day / YEAR)
    alpha = max(0.001, math.floor(1000 * (1 - (1 - _YEARLY_ALPHA) ** years) + 1e-6) / 1000)
    return Sizes(baseline=baseline, horizon=horizon, batch=max(10, horizon // 100), alpha=alpha)


def suggest_durations(days_to_reach: Callable[[int], float]) -> Sizes:
    """The same under continuous follow-up, given the days that it takes to see so many outcomes.

    >>> suggest_durations(lambda outcomes: outcomes / 0.8)
    Sizes(baseline='130d', horizon='365d', batch='1d', alpha=0.1)
    """
    baseline = _round_up(max(_SHORTEST_BASELINE_DAYS, days_to_reach(_BASELINE_EVENTS)))
    horizon = max(baseline, int(YEAR))
    return Sizes(
        baseline=f"{baseline}d", horizon=f"{horizon}d", batch=f"{horizon // int(YEAR)}d", alpha=_YEARLY_ALPHA
    )


def per_year(per_period: float, settings: ChartSettings, per_day: float) -> float:
    """The chance of any false alarm in the first year after the baseline, given that in one period.

    >>> round(per_year(0.1, ChartSettings(horizon=3653), per_day=20), 2)
    0.19
    """
    whole, part = divmod(YEAR * per_day / settings.horizon, 1)
    power = 1 if settings.spending == "linear" else settings.spending.power
    return float(1 - (1 - per_period) ** whole * (1 - per_period * part**power))


def _round_up(count: float) -> int:
    """To two significant figures."""
    step = 10 ** max(0, len(str(int(count))) - 2)
    return int(math.ceil(round(count / step, 6)) * step)
