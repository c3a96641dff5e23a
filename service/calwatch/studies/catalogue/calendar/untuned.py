"""Pages in hospitals that played no part in choosing the chart, and in which nobody is to blame.

A run takes one volume and one kind of follow-up, so six runs cover them all. It watches each hospital for a
baseline and three years. Every page counts, and is dismissed within a week. The pages are given for 10, 60
and 300 a day, under each kind of follow-up. The runs at 300 a day also watch a rough hospital at 2,000.

A chart could be quiet by being blind, so the odds also double in a copy of each monitor, at a random time in
each of its first two years. The table gives the share found within a year, and the median days at 60 a day.
`calwatch/studies/ordinary/worlds.py` defines the hospitals.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calwatch.events.times import DAY
from calwatch.simulation.estimates import median
from calwatch.simulation.ordinary import ROUGH, YEAR, step
from calwatch.simulation.paging import WatchedHospital
from calwatch.studies.figures import ALPHA_LINE, plot_bars
from calwatch.studies.ordinary.sites import BASELINE, BUDGET, FOLLOW_UPS, VOLUMES, PageCount, Site, in_turn
from calwatch.studies.ordinary.worlds import WORLDS, UntunedWorld
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

YEARS = 3
BUSY = "2,000 a day"


class Watch(NamedTuple):
    """What came of one monitor."""

    world: str
    site: Site
    needless: PageCount
    delays: list[float]


Result = list[Watch]


def watch(rng: np.random.Generator, name: str, world: UntunedWorld, site: Site) -> Watch:
    end = BASELINE + YEARS * YEAR
    rules = site.rules(rng, world.chart, **world.keys)
    hospital = WatchedHospital.new(world.admit(rng, site.a_day, end + 1, rules), rules)
    pages = []
    delays = []
    for year in range(YEARS - 1):
        day = BASELINE + YEAR * (year + rng.random())
        pages += hospital.pages_until(math.floor(day - rules.window / DAY))
        delays.append(hospital.delay(step(day, odds=2), day))
    pages += hospital.pages_until(end)
    return Watch(name, site, PageCount.between(pages, BASELINE, end), delays)


def run(site: Site, rng: np.random.Generator) -> Result:
    watches = [watch(rng, name, world, site) for name, world in WORLDS.items()]
    if site.a_day == max(VOLUMES):
        watches.append(watch(rng, BUSY, UntunedWorld(ROUGH.admit), site._replace(a_day=2_000)))
    return watches


def _by_world(results: list[Result]) -> dict[str, list[Watch]]:
    watches = [watch for result in results for watch in result]
    return {watch.world: [other for other in watches if other.world == watch.world] for watch in watches}


def _pages_by_volume(watches: list[Watch], follow_up: str) -> str:
    """List the pages at each volume. One that no run has reached gets a dash, since 0 would be good news."""
    volumes = VOLUMES if watches[0].world in WORLDS else [watches[0].site.a_day]
    cells = []
    for a_day in volumes:
        pages = [watch.needless.pages for watch in watches if watch.site == Site(a_day, follow_up)]
        cells.append(str(sum(pages)) if pages else "-")
    return ", ".join(cells)


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for name, watches in _by_world(results).items():
        needless = PageCount.total(watch.needless for watch in watches)
        delays = [delay for watch in watches for delay in watch.delays]
        at_60 = [delay for watch in watches if watch.site.a_day == 60 for delay in watch.delays]
        rows.append(
            {
                "Hospital": name,
                "Years": round(needless.years),
                "Pages a year": needless.yearly(),
                **{f"Pages, `{follow_up}`": _pages_by_volume(watches, follow_up) for follow_up in FOLLOW_UPS},
                "Doublings found": f"{np.isfinite(delays).sum()} of {len(delays)}",
                "Days at 60 a day": median(at_60).texts()[0],
            }
        )
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(8, 5)
    axes = figure.add_subplot(xlabel="Pages a monitor-year")
    by_world = _by_world(results)
    rates = {
        follow_up: [
            PageCount.total(watch.needless for watch in watches if watch.site.follow_up == follow_up)
            .yearly()
            .value
            for watches in by_world.values()
        ]
        for follow_up in FOLLOW_UPS
    }
    plot_bars(axes, [name.replace("`", "") for name in by_world], rates, height=0.4)
    axes.axvline(BUDGET, **ALPHA_LINE)


STUDY = Study("Does the default chart keep its budget where it was not tuned?", 12, in_turn(run), table, draw)
