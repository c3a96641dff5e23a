"""How often the 95% interval of an alarm's size holds the truth, as counted and as calwatch gives it.

Each hospital has 60 monitored patients a day, and its odds are multiplied on day 150. The first alarm after
that day is read when it is sent, and again 30 days later. "Counted" is the plain level from the alarm's
change on, and "given" is the entry in `alarm_sizes`. The truth wanders, so each is held against the true
risks of its own patients. Overstatement is the log of the ratio over that truth, in the alarm's direction.

So that they alarm at all, the calendar chart's budget is raised to two pages a year for the needless alarms
and the level of 1.2. The period chart is `method: combined`. Only a run that alarms by day 330 counts.
"""

import math
from datetime import UTC
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit

from calwatch.episodes.rules import Rules
from calwatch.events.assessment import Level
from calwatch.events.times import DAY, HOUR, to_micros
from calwatch.simulation.estimates import mean, share
from calwatch.simulation.ordinary import ROUGH, STILL, OrdinaryPatients, step, watching
from calwatch.simulation.watch import SimulatedWatch
from calwatch.studies.figures import plot_bars
from calwatch.studies.study import Study
from calwatch.studies.tables import Row

if TYPE_CHECKING:
    from matplotlib.figure import Figure

A_DAY = 60
CHANGE_DAY = 150
LAST_ALARM_DAY = 330
LOOKS = {"when sent": 0, "30 days on": 30}
HOSPITALS = {"still": STILL, "rough": ROUGH}
# These odds give levels of about 1.2, 1.4 and 1.7.
ODDS = {"needless": 1.0, "level 1.2": 1.24, "level 1.4": 1.51, "level 1.7": 1.95}


class SizedChange(NamedTuple):
    chart: str
    follow_up: str
    hospital: str
    change: str


CELLS = [
    SizedChange(chart, follow_up, hospital, change)
    for chart, follow_up, hospital in [
        ("calendar", "fixed", "rough"),
        ("calendar", "continuous", "rough"),
        ("period", "fixed", "still"),
    ]
    for change in ODDS
]


class Miss(NamedTuple):
    """How one estimate of an alarm's size stands to the truth."""

    holds: bool
    overstatement: float
    width: float
    """The upper end of its interval less the lower."""


Result = dict[tuple[SizedChange, str], dict[str, Miss]]
"""By cell and look, the estimates "counted" and "given"."""


def run_cell(rng: np.random.Generator, cell: SizedChange) -> Result:
    """Monitor one hospital up to its first alarm after the change, and read its size at each look."""
    budget = {"false_pages": 2 if cell.change in ("needless", "level 1.2") else 0.03}
    chart = budget if cell.chart == "calendar" else {"method": "combined", "batch": 200, "sequences": 1_000}
    rules = watching(cell.follow_up, {**chart, "seed": int(rng.integers(2**63))})
    days = LAST_ALARM_DAY + max(LOOKS.values()) + 5
    patients = HOSPITALS[cell.hospital].admit(rng, A_DAY, days, rules)
    patients = patients.shifted(step(CHANGE_DAY, ODDS[cell.change]))
    watch = SimulatedWatch(patients.facts(rules), rules, days)
    while (alarm := watch.next_alarm(LAST_ALARM_DAY)) and watch.day <= CHANGE_DAY:
        watch.running.dismiss()
    if alarm is None:
        return {}

    place = len(watch.running.state.totals.alarms) - 1
    sent_on = watch.day
    result = {}
    for look, days_on in LOOKS.items():
        watch.advance_to(sent_on + days_on)
        if misses := _misses(watch, place, patients, rules):
            result[cell, look] = misses
    return result


def _misses(watch: SimulatedWatch, place: int, patients: OrdinaryPatients, rules: Rules) -> dict[str, Miss]:
    """Judge both estimates of the alarm at this place among the monitor's, if they are given today."""
    own_status = watch.own_status()
    status = watch.in_words(own_status)
    alarm = status.alarms[place]
    size = status.alarm_sizes[place]
    if size.level is None or size.ratio is None or size.low is None or size.high is None:
        return {}
    direction = math.copysign(1, (alarm.observed or 0) - (alarm.expected or 0))

    def miss(span: Level, ratio: float, low: float, high: float) -> Miss:
        truth = true_level(patients, span, rules)
        return Miss(low <= truth <= high, direction * math.log(max(ratio, 0.01) / truth), high - low)

    counted = own_status.alarm_levels[alarm.alarm_id].level
    return {
        "counted": miss(counted, counted.ratio, counted.low, counted.high),
        "given": miss(size.level, size.ratio, size.low, size.high),
    }


def true_level(patients: OrdinaryPatients, span: Level, rules: Rules) -> float:
    """Return the true risks over the first scores, among the untreated patients of a level's span."""
    admitted = patients.between(to_micros(span.start, UTC) / DAY, to_micros(span.end, UTC) / DAY)
    is_untreated = np.isinf(admitted.treated)
    true_risks = -np.expm1(-admitted.hazards(rules.window / HOUR).sum(axis=1))
    return float(true_risks[is_untreated].sum() / expit(admitted.log_odds[is_untreated, 0]).sum())


def run(rng: np.random.Generator) -> Result:
    result: Result = {}
    for cell_rng, cell in zip(rng.spawn(len(CELLS)), CELLS, strict=True):
        result |= run_cell(cell_rng, cell)
    return result


def _gathered(results: list[Result], cell: SizedChange, look: str, estimate: str) -> list[Miss]:
    return [result[cell, look][estimate] for result in results if (cell, look) in result]


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for cell in CELLS:
        for look in LOOKS:
            row = {**cell._asdict(), "read": look, "alarms": len(_gathered(results, cell, look, "given"))}
            for estimate in ("counted", "given"):
                misses = _gathered(results, cell, look, estimate)
                row[f"{estimate}: holds"] = share([miss.holds for miss in misses])
                row[f"{estimate}: overstates"] = mean([miss.overstatement for miss in misses])
                row[f"{estimate}: width"] = mean([miss.width for miss in misses], digits=2)
            rows.append(row)
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(9, 4.5)
    for axes, look in zip(figure.subplots(1, len(LOOKS), sharey=True), LOOKS, strict=True):
        held = {
            estimate: [
                share([miss.holds for miss in _gathered(results, cell, look, estimate)]).value
                for cell in CELLS
            ]
            for estimate in ("counted", "given")
        }
        plot_bars(axes, [", ".join(cell) for cell in CELLS], held, 0.4)
        axes.axvline(0.95, color="grey", linestyle=":")
        axes.set(title=look, xlabel="Share of intervals that hold the truth", ylim=(len(CELLS) - 0.5, -0.5))


STUDY = Study("How honest is the size that an alarm is given?", 24, run, table, draw)
