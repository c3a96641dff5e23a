"""How often whole feeds get a needless `feed_incomplete`.

Each hospital's three files go through `replay`. Weekends and twelve holidays have 0.6 of the admissions, and
a steady 1% of each feed's records have a blank time. A run lasts for a year and four weeks, and counts as one
year of each feed. The checks were set without looking at the hospitals that are marked as untuned.
"""

from collections import Counter
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from calwatch.events.inputs import FEEDS
from calwatch.findings.holes import Hole
from calwatch.simulation.estimates import rate
from calwatch.simulation.ordinary import YEAR
from calwatch.studies.feeds.replaying import ReadFeeds
from calwatch.studies.feeds.untuned import UNTUNED_WORLDS
from calwatch.studies.feeds.worlds import LARGE_WORLDS, WORLDS, WholeFeeds
from calwatch.studies.figures import ALPHA_LINE, plot_bars
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DAYS = YEAR + 28
TARGET = 0.1
"""The most needless alarms for each feed-year that the checks aim at."""
_HOSPITALS = WORLDS | {f"Untuned: {name}": world for name, world in UNTUNED_WORLDS.items()}

Result = dict[str, list[Hole]]
"""By hospital, the holes that were found."""


def _holes_in_each(worlds: Mapping[str, WholeFeeds], rng: np.random.Generator) -> Result:
    cells = zip(worlds.items(), rng.spawn(len(worlds)), strict=True)
    return {
        name: ReadFeeds.of(world.hospital, world.draw(cell_rng, DAYS)).found_holes()
        for (name, world), cell_rng in cells
    }


def run(rng: np.random.Generator) -> Result:
    return _holes_in_each(_HOSPITALS, rng)


def full_run(rng: np.random.Generator) -> Result:
    return _holes_in_each(_HOSPITALS | LARGE_WORLDS, rng)


def _holes_and_years(results: list[Result], name: str) -> tuple[list[Hole], int]:
    """Gather one hospital's holes from all the runs that had it, and count its feed-years."""
    runs = [result[name] for result in results if name in result]
    return [hole for holes in runs for hole in holes], len(FEEDS) * len(runs)


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for name in results[0]:
        holes, years = _holes_and_years(results, name)
        causes = Counter(f"{hole.cause} in {hole.feed}" for hole in holes)
        rows.append(
            {
                "hospital": name,
                "feed-years": years,
                "alarms for each": rate(len(holes), years),
                "never closed": sum(hole.recovered is None for hole in holes),
                "causes": ", ".join(f"{count} {cause}" for cause, count in causes.most_common()),
            }
        )
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7.5, 6)
    axes = figure.add_subplot(xlabel="Needless alarms for each feed-year")
    names = list(results[0])
    rates = [len(holes) / years for holes, years in (_holes_and_years(results, name) for name in names)]
    plot_bars(axes, names, {"feed_incomplete": rates}, height=0.6)
    axes.axvline(TARGET, **ALPHA_LINE)


STUDY = Study("How often does a whole feed get a needless alarm?", 8, run, table, draw, full_run=full_run)
