"""Pages and tickets of the calendar chart, on the wards of `ward-false-alarms` and on busier ones.

A ward has 25 stays a day for 480 days, and a busy one 100. Clinicians change what they do on day 160. The
chart has its defaults, and `fixed` has a treatment window of 6h. The model is sound until day 380. Then the
hazard doubles, or in every other run halves. `needless` counts pages a year from the end of the baseline to
day 380, and `ticket` is the share of runs with `treatment_moved` by then. `doubled` and `halved` are the
shares paged in the 100 days that are left, with the median days to the page. No alarm is dismissed.
"""

import math
from dataclasses import replace
from datetime import UTC
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from calwatch.config import MonitorConfig
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.alarms import Alarm
from calwatch.events.times import DAY, to_micros
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import close
from calwatch.results import KeptResults
from calwatch.simulation.alarms import admissions
from calwatch.simulation.estimates import Estimate, median, rate, share
from calwatch.studies.catalogue.ward.false_alarms import CELLS, DAYS, KINDS, STAYS, Practice
from calwatch.studies.figures import plot_bars
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CHANGE_DAY = 380
_SOUND_YEARS = (CHANGE_DAY - 90) / 365
_BUSY = (
    "Trust grows, noisy scores",
    "Scored once, early onsets",
    "Untuned: scored twice a day, trust falls",
    "Untuned: times in whole hours",
    "Untuned: hourly scores, dates alone",
)
WARDS = {name: (cell, 1) for name, cell in CELLS.items()} | {
    f"Busy. {name}": (CELLS[name], 4) for name in _BUSY
}
"""Each ward's practice, and how many times 25 stays it has in a day."""
_CHANGES = {"doubled": 2.0, "halved": 0.5}


class Watched(NamedTuple):
    """What one monitor made of one ward."""

    needless_pages: int
    had_ticket: bool
    delay: float
    """The days from the real change to its page, or infinity."""


class WardsRun(NamedTuple):
    change: str
    wards: dict[str, tuple[Watched, ...]]
    """For each ward, what each of `KINDS` made of it."""


def calendar_monitor(rng: np.random.Generator, cell: Practice, treatment_window: str | None) -> Rules:
    settings = {
        "name": "study",
        "model": "model",
        "treatment": {"codes": ["treatment"], "window": treatment_window},
        "outcome": {"codes": ["outcome"], "window": "48h", "until": ["discharge"] if cell.discharges else []},
        "grace": "12h",
        "chart": {"false_pages": 0.03, "seed": int(rng.integers(2**63))},
    }
    return Rules.of(MonitorConfig.model_validate(settings))


def watch(shares: list[Facts], rules: Rules) -> Watched:
    """Take a ward's events through the join and a monitor."""
    closed = close(shares, rules, DAYS * DAY)
    results = KeptResults(closed.results.rows)
    running = RunningMonitor(rules.monitor)
    pages = []
    had_ticket = False
    for part in closed.parts:
        sound = int(part.time.searchsorted(CHANGE_DAY * DAY, "right"))
        for episodes in filter(len, (part[:sound], part[sound:])):
            for alarm in running.update(episodes, results=lambda since: results).alarms:
                if not isinstance(alarm, Alarm):
                    raise RuntimeError(alarm.summary)
                pages.append(to_micros(alarm.time, UTC) / DAY - CHANGE_DAY)
            had_ticket |= episodes.time[0] <= CHANGE_DAY * DAY and running.state.held_change is not None
    delay = min((page for page in pages if page > 0), default=math.inf)
    return Watched(sum(page <= 0 for page in pages), bool(had_ticket), delay)


def run_ward(rng: np.random.Generator, cell: Practice, size: int, ratio: float) -> tuple[Watched, ...]:
    """Watch a ward under each follow-up. Its hazard is multiplied by `ratio` from `CHANGE_DAY` on."""
    monitors = [calendar_monitor(rng, cell, treatment_window) for treatment_window in (None, "6h")]
    shares = []
    for number in range(size):
        admitted = admissions(rng, STAYS, DAYS)
        stays = cell.stays(rng, STAYS, np.where(admitted > CHANGE_DAY * DAY, ratio, 1))
        facts = cell.facts(stays, admitted, monitors[0])
        shares.append(replace(facts, patient=facts.patient + np.uint64(number * STAYS)))
    return tuple(watch(shares, rules) for rules in monitors)


def run(change: str, rng: np.random.Generator) -> WardsRun:
    wards = zip(rng.spawn(len(WARDS)), WARDS.items(), strict=True)
    return WardsRun(
        change, {name: run_ward(ward_rng, *ward, _CHANGES[change]) for ward_rng, (name, ward) in wards}
    )


def table(results: list[WardsRun]) -> list[Row]:
    rows: list[Row] = []
    for place, kind in enumerate(KINDS):
        for name in WARDS:
            watched = [result.wards[name][place] for result in results]
            row: dict[str, str | Estimate] = {
                "follow_up": kind,
                "ward": name,
                "needless": rate(sum(run.needless_pages for run in watched), len(watched) * _SOUND_YEARS),
                "ticket": share([run.had_ticket for run in watched]),
            }
            for change in _CHANGES:
                delays = [result.wards[name][place].delay for result in results if result.change == change]
                row |= {change: share(np.isfinite(delays)), f"{change}_days": median(delays)}
            rows.append(row)
    return rows


def draw(figure: "Figure", results: list[WardsRun]) -> None:
    figure.set_size_inches(7.5, 7)
    axes = figure.add_subplot(xlabel="Needless pages a year")
    pages = {
        kind: [
            np.mean([result.wards[name][place].needless_pages for result in results]) / _SOUND_YEARS
            for name in WARDS
        ]
        for place, kind in enumerate(KINDS)
    }
    plot_bars(axes, list(WARDS), pages, height=0.4)


STUDY = Study(
    "Does the calendar chart page when only treatment changes?",
    10,
    [partial(run, change) for change in _CHANGES],
    table,
    draw,
)
