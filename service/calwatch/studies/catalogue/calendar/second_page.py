"""How much a needless alarm delays the page for a later doubling of the odds, in the rough hospital.

Needless alarms are too rare to wait for, so one is forced: the odds are doubled or halved until the monitor
pages, and then go back. If half a year brings no page, that try is dropped. The alarm is dismissed at once,
or left alone. The odds then double for good, 14, 60 or 180 days after the page. The same patients meet the
same doubling under a monitor that had no such alarm.

A run takes one volume and one kind of follow-up, so six runs cover them all. It forces one alarm in each
direction, of which the first begins within half a year of the baseline. A ratio is the geometric mean of the
paired ratios of the delays, in which a doubling that is not found counts as a year. Ratios that share a
forced alarm are averaged first. "Missed" counts the doublings that a year does not find: with no alarm,
dismissed, and left alone.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calwatch.monitoring import RunningMonitor
from calwatch.simulation.estimates import Estimate, mean
from calwatch.simulation.ordinary import ROUGH, YEAR, step
from calwatch.simulation.paging import WatchedHospital
from calwatch.studies.figures import ALPHA_LINE, plot_bars
from calwatch.studies.ordinary.sites import BASELINE, SITES, Site, in_turn
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DISTANCES = (14, 60, 180)
"""The days from the needless page to the doubling."""
BUMPS = {"Too many cases": 2.0, "Too few cases": 0.5}
"""What the odds are multiplied by to force each kind of alarm."""
HANDLINGS = ("Dismissed", "Left alone")
NO_ALARM = "No alarm"

_LONGEST_BUMP = 180
_DAYS = BASELINE + YEAR // 2 + len(BUMPS) * (_LONGEST_BUMP + max(DISTANCES) + 3) + YEAR


class Pairing(NamedTuple):
    """One doubling, with and without an earlier alarm."""

    site: Site
    bump: str
    distance: int
    delays: dict[str, float]
    """By `NO_ALARM` and the `HANDLINGS`."""


Result = list[Pairing]


def after_a_forced_alarm(hospital: WatchedHospital, odds: float) -> WatchedHospital | None:
    """Return a branch that has just paged for a change which is now over, or None if it did not page."""
    start = hospital.day + 1
    bumped = hospital.branch(step(start, odds))
    if math.isinf(bumped.next_page(start, within=_LONGEST_BUMP)):
        return None
    bumped.patients = hospital.patients.shifted(step(start, odds, until=bumped.day + 0.5))
    return bumped


def run(site: Site, rng: np.random.Generator) -> Result:
    quiet = site.watched(rng, ROUGH, _DAYS)
    quiet.pages_until(BASELINE + int(rng.integers(YEAR // 2)))
    pairings = []
    for bump in rng.permutation(list(BUMPS)).tolist():
        left_alone = after_a_forced_alarm(quiet, BUMPS[bump])
        if left_alone is None:
            quiet.pages_until(quiet.day + _LONGEST_BUMP)
            continue
        dismissed = left_alone.branch()
        dismissed.running.dismiss()
        hospitals = {NO_ALARM: quiet, "Dismissed": dismissed, "Left alone": left_alone}
        paged = left_alone.day
        for distance in DISTANCES:
            day = paged + distance + rng.random()
            delays = {}
            for name, hospital in hospitals.items():
                answer = None if hospital is left_alone else RunningMonitor.dismiss
                hospital.pages_until(math.floor(day) - 1, answer)
                delays[name] = hospital.delay(step(day, odds=2), day)
            pairings.append(Pairing(site, bump, distance, delays))
    return pairings


def _ratio(results: list[Result], is_wanted: Callable[[Pairing], bool], handling: str) -> Estimate:
    by_alarm = defaultdict(list)
    for number, result in enumerate(results):
        for pairing in filter(is_wanted, result):
            delays = pairing.delays
            ratio = min(delays[handling], YEAR) / min(delays[NO_ALARM], YEAR)
            by_alarm[number, pairing.bump].append(math.log(ratio))
    logs = mean([np.mean(ratios) for ratios in by_alarm.values()])
    return Estimate(math.exp(logs.value), math.exp(logs.low), math.exp(logs.high), digits=2)


def _groups() -> dict[str, Callable[[Pairing], bool]]:
    """Say which pairings go in each row of the table."""

    def of_bump(bump: str, distance: int) -> Callable[[Pairing], bool]:
        return lambda pairing: (pairing.bump, pairing.distance) == (bump, distance)

    def of_site(site: Site) -> Callable[[Pairing], bool]:
        return lambda pairing: pairing.site == site

    by_bump = {f"{bump}, {days} days before": of_bump(bump, days) for bump in BUMPS for days in DISTANCES}
    return by_bump | {f"Any, at {site}": of_site(site) for site in SITES} | {"All": lambda pairing: True}


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for label, is_wanted in _groups().items():
        pairings = [pairing for result in results for pairing in result if is_wanted(pairing)]
        missed = (
            sum(math.isinf(pairing.delays[name]) for pairing in pairings) for name in (NO_ALARM, *HANDLINGS)
        )
        rows.append(
            {
                "The needless alarm": label,
                "Doublings": len(pairings),
                **{handling: _ratio(results, is_wanted, handling) for handling in HANDLINGS},
                "Missed": ", ".join(map(str, missed)),
            }
        )
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(8, 5)
    axes = figure.add_subplot(xlabel="The delay, as a multiple of that with no earlier alarm")
    groups = _groups()
    ratios = {
        handling: [_ratio(results, is_wanted, handling).value for is_wanted in groups.values()]
        for handling in HANDLINGS
    }
    plot_bars(axes, [label.replace("`", "") for label in groups], ratios, height=0.4)
    axes.axvline(1, **ALPHA_LINE)


STUDY = Study("Does a needless alarm delay the page for a later change?", 48, in_turn(run), table, draw)
