"""Needless pages a monitor-year in ordinary hospitals, whose model stays sound.

A run takes one volume and one kind of follow-up, so six runs cover them all. It watches a rough and a harsh
hospital for a baseline and five years each. Every page counts, and is dismissed within a week. The first six
runs of every sixty also watch a rough hospital for two years with `method: combined`, the default of 0.2.0.
That is restarted after each page, as it had to be then. The years in the table are those of the rough
hospital. The intervals take pages to be a Poisson count.
"""

from typing import TYPE_CHECKING

import numpy as np

from calwatch.simulation.ordinary import HARSH, ROUGH, YEAR
from calwatch.studies.figures import ALPHA_LINE, plot_bars
from calwatch.studies.ordinary.sites import BASELINE, BUDGET, SITES, PageCount, Site, in_turn
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

YEARS = 5
YEARS_OF_A_PERIOD_CHART = 2
HOSPITALS = ("Rough", "Harsh, in its first year", "Harsh, later")
PERIOD_CHART = "Rough, with `method: combined`"

Result = tuple[Site, dict[str, PageCount]]


def run(site: Site, rng: np.random.Generator) -> Result:
    second_year = BASELINE + YEAR
    end = BASELINE + YEARS * YEAR
    rough = site.watched(rng, ROUGH, end).pages_until(end)
    harsh = site.watched(rng, HARSH, end).pages_until(end)
    counts = [
        PageCount.between(rough, BASELINE, end),
        PageCount.between(harsh, BASELINE, second_year),
        PageCount.between(harsh, second_year, end),
    ]
    return site, dict(zip(HOSPITALS, counts, strict=True))


def run_with_a_period_chart(site: Site, rng: np.random.Generator) -> Result:
    _, counts = run(site, rng)
    end = BASELINE + YEARS_OF_A_PERIOD_CHART * YEAR
    hospital = site.watched(rng, ROUGH, end, chart={"method": "combined"})
    pages = hospital.pages_until(end, answer=lambda running: running.restart(None))
    return site, counts | {PERIOD_CHART: PageCount.between(pages, BASELINE, end)}


def _total(results: list[Result], name: str, sites: list[Site]) -> PageCount:
    return PageCount.total(counts[name] for site, counts in results if site in sites and name in counts)


def table(results: list[Result]) -> list[Row]:
    groups = {str(site): [site] for site in SITES} | {"All": SITES}
    return [
        {
            "Monitor": label,
            "Years": round(_total(results, "Rough", sites).years),
            **{name: _total(results, name, sites).yearly() for name in (*HOSPITALS, PERIOD_CHART)},
        }
        for label, sites in groups.items()
    ]


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7, 4)
    axes = figure.add_subplot(xlabel="Needless pages a monitor-year")
    rates = {name: [_total(results, name, [site]).yearly().value for site in SITES] for name in HOSPITALS}
    plot_bars(axes, [str(site).replace("`", "") for site in SITES], rates, height=0.25)
    axes.axvline(BUDGET, **ALPHA_LINE)


_RUNS = in_turn(run_with_a_period_chart) + 9 * in_turn(run)
STUDY = Study("How often does the default chart page for a sound model?", 60, _RUNS, table, draw)
