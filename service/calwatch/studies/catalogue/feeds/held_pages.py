"""How much later a real halving of the odds pages, because the feeds' health is checked first.

The same files go through `replay` twice, with the default `max_missing` and with 1, which turns the checks
off. A page is timed by when its last episode can close, so it is late by as long as that episode is held
back. The chart is the default one, and the odds halve at a random moment in the 18th week. The feeds are
whole, with 0.6 of the admissions on weekends and holidays, and a steady 1% of bad records.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calwatch.simulation.estimates import median
from calwatch.simulation.ordinary import step
from calwatch.studies.feeds.replaying import ReadFeeds
from calwatch.studies.feeds.worlds import WholeFeeds, on_working_days, world
from calwatch.studies.figures import plot_bars
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HEALTHY = 119
"""The days before the week in which the odds halve."""
CELLS = {
    "2 outcomes a day": (world(2, chart={}), 240),
    "6 a day, among other codes": (world(6, chart={}, other_codes=1), 120),
    "20 a day": (world(20, chart={}), 50),
    "20 a day, among other codes": (world(20, chart={}, other_codes=1), 50),
    "20 a day, rescored": (world(20, chart={}, is_rescored=True), 50),
    "20 a day, entered on working days only": (world(20, on_working_days, chart={}, window_days=7), 50),
}
"""Each hospital, and the days for which it is followed after the healthy ones."""
LARGE_CELLS = {"200 a day, among other codes": (world(200, chart={}, other_codes=0.5), 25)}


class TwoPages(NamedTuple):
    """The days from the change to its page, which are infinite if none came."""

    unchecked: float
    checked: float
    feed_alarms: int
    """How many times the change was taken for a hole."""


Result = dict[str, TwoPages]


def pages_of(feeds: WholeFeeds, days: int, rng: np.random.Generator) -> TwoPages:
    change = HEALTHY + 7 * rng.random()
    history = feeds.draw(rng, HEALTHY + days, step(change, odds=0.5))
    unchecked = ReadFeeds.of(feeds.hospital, history, max_missing=1)
    checked = ReadFeeds.of(feeds.hospital, history)
    return TwoPages(
        unchecked.day_of_page(change) - change,
        checked.day_of_page(change) - change,
        sum(checked.day_told(hole) > change for hole in checked.found_holes()),
    )


def run(rng: np.random.Generator) -> Result:
    cells = zip(CELLS.items(), rng.spawn(len(CELLS)), strict=True)
    return {name: pages_of(*cell, cell_rng) for (name, cell), cell_rng in cells}


def full_run(rng: np.random.Generator) -> Result:
    return run(rng) | {name: pages_of(*cell, rng) for name, cell in LARGE_CELLS.items()}


def _extra_days(runs: list[TwoPages]) -> list[float]:
    """List how much later each run paged with the checks, of those that paged without them."""
    return [pages.checked - pages.unchecked for pages in runs if pages.unchecked < math.inf]


def _runs_of(results: list[Result], name: str) -> list[TwoPages]:
    return [result[name] for result in results if name in result]


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for name in results[0]:
        runs = _runs_of(results, name)
        extra = _extra_days(runs)
        rows.append(
            {
                "hospital": name,
                "runs": len(runs),
                "paged without the checks": len(extra),
                "median days to that page": median([pages.unchecked for pages in runs]),
                "later with them": sum(days > 0 for days in extra),
                "most extra days": f"{max(extra, default=0):.1f}".replace("inf", "no page"),
                "taken for a hole": sum(pages.feed_alarms > 0 for pages in runs),
            }
        )
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7.5, 3.5)
    axes = figure.add_subplot(xlabel="The most extra days to the page, up to 30")
    names = list(results[0])
    worst = [min(max(_extra_days(_runs_of(results, name)), default=0), 30) for name in names]
    plot_bars(axes, names, {"With the checks": worst}, height=0.6)


STUDY = Study(
    "Do the checks of feeds delay the page for a real change?", 10, run, table, draw, full_run=full_run
)
