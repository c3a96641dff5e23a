"""Days from a fault in a feed to `feed_incomplete`, and the patients who were charted wrongly meanwhile.

Each fault begins at a random moment in the ninth week, and lasts for 10 to 35 days. The files go through
`replay`, and the days include the grace of 12 hours. Weekends and holidays have 0.6 of the admissions, and a
steady 1% of the records are bad. A cell gives the runs in which the fault was told; the median and the most
days to that; the most patients whose treatment or outcome was missed; and the runs that ended with a page for
drift. Late coding and wrong years are left out, since only the service sees when a record arrives.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calwatch.simulation.feeds.incidents import INCIDENTS, Incident
from calwatch.studies.feeds.replaying import ReadFeeds
from calwatch.studies.feeds.worlds import usual_hospital
from calwatch.studies.figures import plot_bars
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FAULTS = [name for name in INCIDENTS if name not in ("late_coding", "wrong_year")]
VOLUMES: tuple[int, ...] = (2, 20)
"""Outcomes a day at each producer."""
LARGE_VOLUME = 200
_NINTH_WEEK = 56


class Telling(NamedTuple):
    """What became of one fault."""

    days: float
    """From its start to its alarm, or infinity for none."""
    misread: int
    """The patients whose treatment or outcome came during the fault, and who were charted without it."""
    is_paged: bool
    """Whether a calibration alarm stood at the end."""


Result = dict[tuple[str, int], Telling]
"""By fault and volume."""


def telling_of(incident: Incident, outcomes: int, rng: np.random.Generator) -> Telling:
    usual = usual_hospital(outcomes * len(incident.hospital.producers))
    incident = incident.at(
        patients=usual.patients, day_off_volume=usual.day_off_volume, bad_share=usual.bad_share
    )
    incident = incident.later_by(_NINTH_WEEK + 7 * rng.random() - incident.fault.start)
    fault = incident.fault
    history = incident.draw(rng)
    feeds = ReadFeeds.of(incident.hospital, history)
    days = [feeds.day_told(hole) - fault.start for hole in feeds.found_holes()]
    replayed = feeds.replay()
    misread = history.truth.between(fault.start, fault.end).misread(replayed.results.rows)
    return Telling(
        min((day for day in days if day > 0), default=math.inf),
        misread.treated_as_untreated + misread.cases_as_non_cases,
        replayed.status.raised_alarm is not None,
    )


def _run_at(volumes: tuple[int, ...], rng: np.random.Generator) -> Result:
    return {(name, volume): telling_of(INCIDENTS[name], volume, rng) for volume in volumes for name in FAULTS}


def run(rng: np.random.Generator) -> Result:
    return _run_at(VOLUMES, rng)


def full_run(rng: np.random.Generator) -> Result:
    return _run_at((*VOLUMES, LARGE_VOLUME), rng)


def _tellings(results: list[Result], name: str, volume: int) -> list[Telling]:
    return [result[name, volume] for result in results if (name, volume) in result]


def _cell(tellings: list[Telling]) -> str:
    days = [telling.days for telling in tellings if telling.days < math.inf]
    told = f"{len(days)} of {len(tellings)}" + (f" in {np.median(days):.1f}, {max(days):.1f}" if days else "")
    pages = sum(telling.is_paged for telling in tellings)
    return f"{told}; {max(telling.misread for telling in tellings)} missed; {pages} paged"


def _volumes(results: list[Result]) -> list[int]:
    return sorted({volume for _, volume in results[0]})


def table(results: list[Result]) -> list[Row]:
    return [
        {"fault": name.replace("_", " ")}
        | {
            f"{volume} outcomes a day": _cell(_tellings(results, name, volume))
            for volume in _volumes(results)
        }
        for name in FAULTS
    ]


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7.5, 4.5)
    axes = figure.add_subplot(xlabel="Median days to the alarm, up to 14")
    medians = {
        f"{volume} outcomes a day": [
            min(float(np.median([telling.days for telling in _tellings(results, name, volume)])), 14)
            for name in FAULTS
        ]
        for volume in _volumes(results)
    }
    plot_bars(axes, [name.replace("_", " ") for name in FAULTS], medians, height=0.25)


STUDY = Study("How soon is a fault in a feed told?", 10, run, table, draw, full_run=full_run)
