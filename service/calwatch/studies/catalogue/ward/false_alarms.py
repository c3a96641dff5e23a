"""False alarms on wards where the model never changes, and what clinicians do does.

A ward has 12,000 stays of 48 hours over 480 days, a baseline of 100 days, 38 batches, 999 sequences and alpha
0.1. Severity wanders, and the model scores it every hour, with noise from the third row on. While a score is
high, the hourly chance of treatment is 0.02 for the first 4,000 stays and 0.15 after them. `fixed` has a
treatment window of 6h. The chart was tuned on all but the untuned wards, under other seeds.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from calwatch.charts.sample import Floats
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, HOUR
from calwatch.simulation.alarms import admissions, day_of_alarm
from calwatch.simulation.estimates import share
from calwatch.simulation.stays import RescoredWard, Stays, scored_once
from calwatch.simulation.ward import Ward
from calwatch.studies.figures import ALPHA_LINE, plot_bars
from calwatch.studies.study import Study
from calwatch.studies.tables import Row
from calwatch.studies.wards import monitor

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STAYS = 12_000
DAYS = 480
BASELINE_DAYS = 100
BATCHES = 38
SEQUENCES = 999
_LATER = np.arange(STAYS) >= 4_000
"""Whether each stay comes after clinicians have changed what they do."""
_GROWS = np.where(_LATER, 0.15, 0.02)
"""For each stay, the hourly chance of treatment while its score is high."""


DrawStays = Callable[[np.random.Generator, int, float | Floats], Stays]
"""Draws so many stays, with the hazard of each multiplied by a ratio."""


class Practice(NamedTuple):
    """What clinicians do on a ward, and what the feeds tell of it."""

    stays: DrawStays
    discharges: bool = True
    """Whether the monitors are told of discharges."""
    tick: int = 1
    """Times are rounded down to so many microseconds."""
    flag_above: float | None = None
    """If given, only whether the risk is above this is sent."""

    def facts(self, stays: Stays, admitted: NDArray[np.int64], rules: Rules) -> Facts:
        """Return the events of some stays, as the feeds tell them."""
        facts = stays.facts(admitted, rules)
        facts.time[:] -= facts.time % self.tick
        if self.flag_above is not None:
            is_score = facts.code == rules.model
            facts.is_label[:] = is_score
            facts.value[is_score] = facts.value[is_score] > self.flag_above
        return facts


def _once(rng: np.random.Generator, count: int, hazard_ratio: float | Floats) -> Stays:
    """Draw stays that are scored once, with treatment within six hours that comes to follow the score."""
    ward = Ward(-2, 0.9, trust=np.where(_LATER, 1.5, 0.3), eagerness=np.where(_LATER, 3, -1.4))
    log_odds = ward.predict(rng, count)
    treated = np.where(ward.treat(rng, log_odds), rng.uniform(0, 6, count), np.inf)
    return scored_once(rng, expit(log_odds), treated, 48, shape=0.5, hazard_ratio=hazard_ratio)


def _noisy(**changes: Any) -> DrawStays:
    """Return what draws the stays of a ward with noisy scores and growing trust, but for these changes."""
    return replace(RescoredWard(noise=0.6, trust=_GROWS), **changes).admit


CELLS = {
    "Steady trust": Practice(RescoredWard().admit),
    "Trust grows": Practice(RescoredWard(trust=_GROWS).admit),
    "Trust grows, noisy scores": Practice(_noisy()),
    "Clinicians also see severity": Practice(_noisy(sight=0.03)),
    "Scored once, early onsets": Practice(_once),
    "The well go home sooner": Practice(_noisy(going_home=0.08 * _LATER)),
    "The same, discharges not sent": Practice(_noisy(going_home=0.08 * _LATER), discharges=False),
    "Four hours from alert to dose": Practice(_noisy(delay=4)),
    "The threshold moves": Practice(_noisy(trust=0.15, threshold=np.where(_LATER, 0.3, 1.5))),
    "The sicker are scored more often": Practice(_noisy(every=6, hourly_above=0.5)),
    "A rare outcome": Practice(_noisy(level=-9)),
    "Neither holds: clinicians learn to see severity": Practice(
        _noisy(noise=1.5, trust=0.02, sight=0.3 * _LATER)
    ),
    "Untuned: scored twice a day, trust falls": Practice(_noisy(every=12, trust=_GROWS[::-1])),
    "Untuned: only a flag is sent": Practice(_noisy(), flag_above=expit(-2.4 + 0.65 * 0.8 / 1.36)),
    "Untuned: times in whole hours": Practice(_noisy(), tick=HOUR),
    "Untuned: hourly scores, dates alone": Practice(_noisy(), tick=DAY),
}
KINDS = ("continuous", "fixed")

Result = dict[str, tuple[bool, bool]]


def run_cell(rng: np.random.Generator, cell: Practice) -> tuple[bool, bool]:
    """Return whether each kind of follow-up alarmed, on the same stays and over the same days."""
    stays = cell.stays(rng, STAYS, 1)
    admitted = admissions(rng, STAYS, DAYS)
    horizon = DAYS - BASELINE_DAYS
    timed = {"baseline": f"{BASELINE_DAYS}d", "horizon": f"{horizon}d", "batch": f"{horizon // BATCHES}d"}
    continuous = monitor(rng, {**timed, "sequences": SEQUENCES}, discharges=cell.discharges)
    facts = cell.facts(stays, admitted, continuous)

    # The fixed monitor counts episodes, so its sizes are those that span the same days.
    untreated = (stays.treated > 6) | (stays.onset < stays.treated)
    baseline = int(untreated[: STAYS * BASELINE_DAYS // DAYS].sum())
    horizon = int(untreated.sum()) - baseline
    counted = {"baseline": baseline, "horizon": horizon, "batch": math.ceil(horizon / BATCHES)}
    fixed = monitor(
        rng, {**counted, "sequences": SEQUENCES}, treatment_window="6h", discharges=cell.discharges
    )
    continuous_alarm = day_of_alarm(facts, continuous, DAYS + 5)
    fixed_alarm = day_of_alarm(facts, fixed, DAYS + 5)
    return math.isfinite(continuous_alarm), math.isfinite(fixed_alarm)


def run(rng: np.random.Generator) -> Result:
    return {
        name: run_cell(cell_rng, cell)
        for cell_rng, (name, cell) in zip(rng.spawn(len(CELLS)), CELLS.items(), strict=True)
    }


def table(results: list[Result]) -> list[Row]:
    return [
        {"ward": name}
        | {kind: share([result[name][place] for result in results]) for place, kind in enumerate(KINDS)}
        for name in CELLS
    ]


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7.5, 5.8)
    axes = figure.add_subplot(xlabel="Share of runs with a false alarm", xlim=(0, 1))
    shares = {
        kind: [np.mean([result[name][place] for result in results]) for name in CELLS]
        for place, kind in enumerate(KINDS)
    }
    plot_bars(axes, list(CELLS), shares, height=0.4)
    axes.axvline(0.1, **ALPHA_LINE)


STUDY = Study("Does each kind of follow-up hold alpha on a ward?", 500, run, table, draw)
