"""Days from a change to its alarm, under each kind of follow-up.

The hazard doubles, unless the row says otherwise, for patients admitted from about day 240. The baseline is
90 days and the horizon 360, with 1,999 sequences, a grace of 12h, and batches of 4 days, or 6 for the
one-year model. `fixed` has the same sizes in episodes. Models that score once have Weibull onsets of shape
0.7, and treatment is decided at once. The shift chart's alternatives were chosen with the first three wards
in view.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.events.times import DAY
from calwatch.simulation.alarms import admissions, day_of_alarm
from calwatch.simulation.estimates import median, share
from calwatch.simulation.stays import RescoredWard, Stays, scored_once
from calwatch.simulation.ward import Ward
from calwatch.studies.figures import plot_alarm_times
from calwatch.studies.study import Study
from calwatch.studies.tables import Row
from calwatch.studies.wards import monitor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BASELINE = 90
"""In days."""
HORIZON = 360
"""In days."""
CHANGE = 240
"""The hazard changes for the patients who are admitted from a random time up to one batch after this day."""
SEQUENCES = 1_999


class Decay(NamedTuple):
    """A ward, its monitor's sizes, and the change in its hazard."""

    stays: Callable[[np.random.Generator, Floats, float], Stays]
    """Draws the stays, given each one's hazard ratio and the outcome window in hours."""
    per_day: int
    window: int
    """The outcome window, in days."""
    batch: int
    """In days."""
    hazard_ratio: float = 2


def _once(rng: np.random.Generator, hazard_ratio: Floats, window: float) -> Stays:
    ward = Ward(-2, 0.9, trust=1, eagerness=0.5)
    log_odds = ward.predict(rng, len(hazard_ratio))
    treated = np.where(ward.treat(rng, log_odds), 0, np.inf)
    return scored_once(rng, expit(log_odds), treated, window, hazard_ratio=hazard_ratio)


def _rescored(rng: np.random.Generator, hazard_ratio: Floats, window: float) -> Stays:
    return RescoredWard(level=-6.6 + np.log(hazard_ratio), noise=0.6).admit(rng, len(hazard_ratio))


def _twice_a_day(rng: np.random.Generator, hazard_ratio: Floats, window: float) -> Stays:
    ward = RescoredWard(level=-6.2 + np.log(hazard_ratio), noise=1, trust=0.08, going_home=0.04, every=12)
    return ward.admit(rng, len(hazard_ratio))


CELLS = {
    "30-day model, 60 a day": Decay(_once, per_day=60, window=30, batch=4),
    "365-day model, 30 a day": Decay(_once, per_day=30, window=365, batch=6),
    "Rescored ward, 25 a day": Decay(_rescored, per_day=25, window=2, batch=4),
    "Untuned: 14-day model, 15 a day, times 1.5": Decay(
        _once, per_day=15, window=14, batch=4, hazard_ratio=1.5
    ),
    "Untuned: scored twice a day, 40 a day, halved": Decay(
        _twice_a_day, per_day=40, window=2, batch=4, hazard_ratio=0.5
    ),
}
KINDS = ("continuous", "fixed")

Result = dict[str, list[float]]


def run_cell(rng: np.random.Generator, cell: Decay) -> list[float]:
    """Return the days from the change to the alarm for each of the `KINDS`, negative if it came first."""
    days = BASELINE + HORIZON
    change = CHANGE + rng.uniform(0, cell.batch)
    admitted = admissions(rng, cell.per_day * days, days)
    stays = cell.stays(rng, np.where(admitted > change * DAY, cell.hazard_ratio, 1.0), 24 * cell.window)
    sizes = {"baseline": BASELINE, "horizon": HORIZON, "batch": cell.batch}
    untreated_per_day = np.count_nonzero(stays.treated > 6) / days
    timed = {key: f"{size}d" for key, size in sizes.items()}
    counted = {key: round(size * untreated_per_day) for key, size in sizes.items()}
    monitors = [
        monitor(rng, {**chart, "sequences": SEQUENCES}, window=f"{cell.window}d", treatment_window=treatment)
        for chart, treatment in ((timed, None), (counted, "6h"))
    ]
    facts = stays.facts(admitted, monitors[0])
    return [day_of_alarm(facts, rules, days + rules.closes_after / DAY) - change for rules in monitors]


def run(rng: np.random.Generator) -> Result:
    return {name: run_cell(rng, cell) for name, cell in CELLS.items()}


def _delays(results: list[Result], name: str, kind: str) -> Floats:
    """Return the delays in days, of the runs that had no alarm on the patients from before the change."""
    days = np.array([result[name][KINDS.index(kind)] for result in results])
    # No alarm can be about the change before the grace of half a day, and under `fixed` a window, has passed.
    soonest = 0.5 + CELLS[name].window if kind == "fixed" else 0.5
    after: Floats = days[days > soonest]
    return after


def table(results: list[Result]) -> list[Row]:
    rows: list[Row] = []
    for name in CELLS:
        for kind in KINDS:
            days = _delays(results, name, kind)
            rows.append(
                {
                    "ward": name,
                    "follow-up": kind,
                    "found": share(np.isfinite(days)),
                    "median days": median(days, 1),
                }
            )
    return rows


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(11, 6)
    for place, (name, cell) in enumerate(CELLS.items(), 1):
        axes = figure.add_subplot(2, 3, place, title=name)
        plot_alarm_times(axes, {kind: _delays(results, name, kind) for kind in KINDS}, cell.window + 120)
        axes.set_xlabel("Days after the change")


STUDY = Study("How soon does each kind of follow-up alarm?", 300, run, table, draw)
