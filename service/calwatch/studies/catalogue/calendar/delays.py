"""Days from a change to the `time` of its alarm in the rough hospital, beside river's ADWIN.

A run takes one volume and one kind of follow-up, so six runs cover them all. One monitor is watched for two
years after its baseline, and each change comes in a copy of it, at a random time in its first or its second
year. Each year has four doublings and two rises by half. A new slope comes once in the two years, and so does
the doubling in one of five units, for a second monitor with `subgroup_by: [unit]`. The changes of one run
share its hospital, so the intervals are somewhat too narrow.

A median counts a change that a year does not find as slower than any other. "Found" gives the shares that are
paged within 60 days and within a year. The last rows give the needless pages a year.

ADWIN has the same patients as `fixed`, and reads each day's cases less those predicted. It was tuned for each
volume to 0.03 pages a year in this very hospital, and its needless pages are counted in ten more years a run.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calwatch.simulation.estimates import Estimate, median
from calwatch.simulation.ordinary import ROUGH, YEAR, Shift, new_slope, step
from calwatch.simulation.paging import WatchedHospital
from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.ordinary.adwin import adwin_delay, adwin_pages, daily_residuals
from calwatch.studies.ordinary.sites import BASELINE, FOLLOW_UPS, VOLUMES, PageCount, Site, in_turn
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ChangeToTry(NamedTuple):
    """A kind of change, and when it is tried."""

    change: Callable[[float], Shift]
    """Makes the change that comes on a given day."""
    years: tuple[int, int]
    """It comes between these numbers of years after the baseline."""
    times: int
    """How often each run tries it. Each try falls in its own share of those years."""

    def days(self, rng: np.random.Generator) -> list[float]:
        shares = (np.arange(self.times) + rng.random(self.times)) / self.times
        days: list[float] = (BASELINE + YEAR * np.interp(shares, (0, 1), self.years)).tolist()
        return days


EVERYWHERE = {
    "Odds double, first year": ChangeToTry(partial(step, odds=2), (0, 1), times=4),
    "Odds double, second year": ChangeToTry(partial(step, odds=2), (1, 2), times=4),
    "Odds rise by half, first year": ChangeToTry(partial(step, odds=1.5), (0, 1), times=2),
    "Odds rise by half, second year": ChangeToTry(partial(step, odds=1.5), (1, 2), times=2),
    "The slope halves": ChangeToTry(partial(new_slope, slope=0.5), (0, 2), times=1),
}
IN_ONE_UNIT = {
    "Odds double in one unit of five": ChangeToTry(partial(step, odds=2, unit="A"), (0, 2), times=1)
}
METHODS = (*FOLLOW_UPS, "ADWIN")

_DAYS = BASELINE + 3 * YEAR + 1
_DAYS_OF_ADWIN = BASELINE + 5 * YEAR


class DelaysOfARun(NamedTuple):
    a_day: int
    delays: dict[tuple[str, str], list[float]]
    """By the change and the method."""
    needless: dict[str, PageCount]
    """By the method."""


def _try_changes(
    rng: np.random.Generator, site: Site, hospital: WatchedHospital, trials: dict[str, ChangeToTry]
) -> DelaysOfARun:
    """Take a monitor as far as the last of the changes, and try each on the way."""
    has_rival = site.follow_up == "fixed"
    delays = defaultdict(list)
    pages = []
    tries = sorted((day, name) for name, trial in trials.items() for day in trial.days(rng))
    for day, name in tries:
        pages += hospital.pages_until(math.floor(day) - 1)
        change = trials[name].change(day)
        delays[name, site.follow_up].append(hospital.delay(change, day))
        if has_rival:
            residuals = daily_residuals(
                hospital.patients.between(0, day + YEAR).shifted(change), hospital.rules
            )
            delays[name, "ADWIN"].append(adwin_delay(residuals, site.a_day, day))
    needless = PageCount.between(pages, BASELINE, max(BASELINE, hospital.day))
    return DelaysOfARun(site.a_day, dict(delays), {site.follow_up: needless})


def _needless_pages_of_adwin(rng: np.random.Generator, site: Site) -> PageCount:
    rules = site.rules(rng)
    residuals = daily_residuals(ROUGH.admit(rng, site.a_day, _DAYS_OF_ADWIN, rules), rules)
    return PageCount.between(adwin_pages(residuals, site.a_day), BASELINE, _DAYS_OF_ADWIN)


def run(site: Site, rng: np.random.Generator) -> DelaysOfARun:
    result = _try_changes(rng, site, site.watched(rng, ROUGH, _DAYS), EVERYWHERE)
    by_unit = _try_changes(rng, site, site.watched(rng, ROUGH, _DAYS, subgroup_by=["unit"]), IN_ONE_UNIT)
    result.delays.update(by_unit.delays)
    if site.follow_up == "fixed":
        result.needless["ADWIN"] = PageCount.total(_needless_pages_of_adwin(rng, site) for _ in range(2))
    return result


def _delays(results: list[DelaysOfARun], a_day: int, name: str, method: str) -> list[float]:
    at_volume = (result for result in results if result.a_day == a_day)
    return [delay for result in at_volume for delay in result.delays.get((name, method), [])]


def _found(delays: list[float]) -> str:
    return ", ".join(f"{np.mean(np.less_equal(delays, days)):.2f}" for days in (60, YEAR)) if delays else ""


def _needless(results: list[DelaysOfARun], a_day: int, method: str) -> Estimate:
    at_volume = (result.needless for result in results if result.a_day == a_day)
    return PageCount.total(counts[method] for counts in at_volume if method in counts).yearly()


def table(results: list[DelaysOfARun]) -> list[Row]:
    headings = {method: f"`{method}`" for method in FOLLOW_UPS} | {"ADWIN": "ADWIN"}
    rows: list[Row] = []
    for name in EVERYWHERE | IN_ONE_UNIT:
        for a_day in VOLUMES:
            tries = len(_delays(results, a_day, name, "ADWIN"))
            row: dict[str, str | int | Estimate] = {"Change": name, "A day": a_day, "Tries": tries}
            for method, heading in headings.items():
                delays = _delays(results, a_day, name, method)
                row[heading] = median(delays, digits=1 if a_day > VOLUMES[0] else 0)
                row[f"Found by {heading}"] = _found(delays)
            rows.append(row)
    for a_day in VOLUMES:
        rates = {heading: _needless(results, a_day, method) for method, heading in headings.items()}
        rows.append({"Change": "None: pages a year", "A day": a_day, **rates})
    return rows


def draw(figure: "Figure", results: list[DelaysOfARun]) -> None:
    names = list(EVERYWHERE | IN_ONE_UNIT)
    figure.set_size_inches(10, 2.2 * len(names))
    for name, panels in zip(names, figure.subplots(len(names), len(VOLUMES)), strict=True):
        for a_day, axes in zip(VOLUMES, panels, strict=True):
            plot_alarm_times(
                axes, {method: _delays(results, a_day, name, method) for method in METHODS}, YEAR
            )
            axes.set(title=f"{name}, {a_day} a day", xlabel="Days after the change", ylabel="Share paged")


STUDY = Study("How soon does the default chart page for a change?", 60, in_turn(run), table, draw, ("river",))
