"""A plan: many simulated periods, summed up in days."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from pydantic import BaseModel

from calwatch.config import ChartSettings
from calwatch.config.methods import METHODS
from calwatch.findings.budget import FleetBudget
from calwatch.planning.advice import Sizes, per_year
from calwatch.planning.history import History
from calwatch.planning.hold_out import HoldOutPlan
from calwatch.planning.patients import Floats
from calwatch.simulation.estimates import Estimate, median, share

# The bounds on how many runs a plan makes unless it is told.
FEWEST_RUNS = 20
MOST_RUNS = 400


@dataclass(frozen=True)
class Shift:
    """A sudden change in calibration.

    Either the odds of the outcome are multiplied by `size`, or the calibration slope is, about the average
    patient.
    """

    kind: Literal["odds", "slope"]
    size: float

    def __str__(self) -> str:
        return f"{self.kind} x {self.size:g}"

    def applied(self, level: Floats, centre: float) -> Floats:
        """Shift log odds or, under continuous follow-up, log hazards. `centre` is the average patient's."""
        if self.kind == "odds":
            return level + math.log(self.size)
        return centre + self.size * (level - centre)


USUAL_SHIFTS = (Shift("odds", 2), Shift("odds", 1.5), Shift("odds", 0.5), Shift("slope", 0.6))
"""The shifts that a period chart's plan tries unless it is given others."""


class Figure(BaseModel):
    """An estimate and its 95% confidence interval. Null is beyond the period's end, or not known."""

    value: float | None
    low: float | None
    high: float | None

    @classmethod
    def of(cls, estimate: Estimate, convert: Callable[[float], float] = float) -> "Figure":
        """Make a figure of an estimate, with each finite number passed through `convert` and rounded."""
        value, low, high = (
            round(convert(number), 4) if math.isfinite(number) else None
            for number in (estimate.value, estimate.low, estimate.high)
        )
        return cls(value=value, low=low, high=high)


class Detection(BaseModel):
    """How often and how soon the chart found one shift."""

    shift: str
    power: Figure
    """The share of runs that alarmed in time, of those that had not before the change. That is by the
    period's end or, for a calendar chart, within a year."""
    delay_episodes: Figure
    """The median delay to the alarm, with a run that missed the change counted as the longest."""
    delay_days: Figure
    """The median delay in days, `lag_days` included."""

    @classmethod
    def of(
        cls, shift: Shift, delays: Floats, steps_per_day: float, episodes_per_day: float, lag_days: float
    ) -> "Detection":
        """Sum up the runs' delays, which are in steps. A run that missed the shift has infinity."""
        episodes_per_step = episodes_per_day / steps_per_day
        return cls(
            shift=str(shift),
            power=Figure.of(share(np.isfinite(delays))),
            delay_episodes=Figure.of(median(delays), lambda steps: steps * episodes_per_step),
            delay_days=Figure.of(median(delays), lambda steps: steps / steps_per_day + lag_days),
        )


class Budget(BaseModel):
    """What a calendar chart does at one value of `false_pages`."""

    false_pages: float
    simulated_false_pages: Figure
    """The needless pages a year that the runs had before their shifts."""
    shifts: list[Detection]


class CalendarPlan(BaseModel):
    """The part of a plan that only a calendar chart has."""

    false_pages: float
    """The budget that the plan's other fields are about."""
    wander: float
    """The standard deviation with which the simulated hospital's log odds stray."""
    swing: float
    """The share by which its odds are higher at the top of the seasons."""
    suggested_wander: float | None
    """A value for `chart.wander`, if the history shows more than `auto` begins with. It was simulated."""
    budgets: list[Budget]
    """By rising `false_pages`."""


class Plan(BaseModel):
    """What `calwatch plan --json` prints."""

    monitored_per_day: float
    prevalence: float
    """The share of monitored episodes that have the outcome."""
    lag_days: float
    """The days from a prediction to the closing of its episode. Under continuous follow-up it is `grace`."""
    chart: Sizes
    """For a calendar chart, `horizon` is a year, and `alpha` the chance of any needless page in one."""
    suggested: Sizes
    """The sizes that would suit a period chart."""
    baseline_days: float
    period_days: float
    runs: int
    sequences: int
    """The size of the simulated bootstrap, which may be smaller than the configured one."""
    false_alarm_per_year: float | None
    """The chance that alpha allows. It is null for `bayes`, whose alpha is no such promise."""
    simulated_false_alarm_per_year: Figure
    shifts: list[Detection]
    calendar: CalendarPlan | None = None
    """Pages against delay. It is null for a period chart."""
    history: History | None = None
    """What the hospital's own files show. It is null unless they include outcomes."""
    needless_pages: FleetBudget | None = None
    """The sum over the configuration's monitors, with the planned one as it was simulated."""
    hold_out: HoldOutPlan | None = None
    """How long a random hold-out takes. It is null without `--hold-out` or the monitor's `hold_out`."""


class Run(NamedTuple):
    """A period in which nothing changes, with a branch for every shift. Sizes are in the chart's steps."""

    baseline: float
    """How long the baseline took."""
    false_alarm: bool
    """Whether the period alarmed although nothing changed."""
    delays: list[float] | None
    """From each shift to its alarm, or infinity. It is None if a false alarm came before the shifts."""


class Rehearsal(Protocol):
    """One monitor's chart, set up to be run many times on simulated patients like one hospital's."""

    settings: ChartSettings
    """The chart's settings, with its sizes in steps. A step is an episode, or a batch of time."""
    sizes: Sizes
    """The chart's sizes as a configuration would give them."""
    shifts: Sequence[Shift]
    prevalence: float
    """The share of monitored episodes that have the outcome, before any shift."""
    episodes_per_day: float
    """How many monitored episodes there are in a day."""
    steps_per_day: float

    @property
    def usual_runs(self) -> int:
        """As many runs as take about 20 seconds. It is not timed, so that a seed fixes the result."""

    def run(self, random: np.random.Generator) -> Run:
        """Simulate a baseline and one period, with a branch for each shift."""


def fewer_sequences(settings: ChartSettings) -> int:
    """Return the size of the bootstrap to simulate with, which may be less than is configured.

    It is enough for 40 sequences to cross a limit in a period. More sequences only smooth the limits, and are
    nearly all of the cost.
    """
    return min(settings.sequences, max(2_000, math.ceil(40 / settings.alpha)))


def make_plan(
    rehearsal: Rehearsal,
    suggested: Sizes,
    lag_days: float,
    runs: int,
    seed: int,
    advance: Callable[[int], None],
) -> Plan:
    """Make so many `runs` of a rehearsal, and sum them up. `advance` is called with 1 after each.

    `lag_days` is the time that an episode takes to close, which adds to every delay. `suggested` is only
    passed on. Each run has its own generator, so more runs with the same `seed` repeat the earlier ones.
    """
    results = []
    for number in range(runs):
        results.append(rehearsal.run(np.random.default_rng([seed, number])))
        advance(1)
    baselines, false_alarms, delays_by_run = zip(*results, strict=True)
    reached_change = [delays for delays in delays_by_run if delays is not None]
    delays_by_shift = np.array(reached_change).reshape(-1, len(rehearsal.shifts)).T

    chart = rehearsal.settings
    steps_per_day = rehearsal.steps_per_day

    def yearly(per_period: float) -> float:
        return per_year(per_period, chart, steps_per_day)

    return Plan(
        monitored_per_day=round(rehearsal.episodes_per_day, 4),
        prevalence=round(rehearsal.prevalence, 4),
        lag_days=lag_days,
        chart=rehearsal.sizes,
        suggested=suggested,
        baseline_days=round(float(np.median(baselines)) / steps_per_day, 1),
        period_days=round(chart.horizon / steps_per_day, 1),
        runs=runs,
        sequences=chart.sequences,
        false_alarm_per_year=round(yearly(chart.alpha), 4) if METHODS[chart.method].bootstrap else None,
        simulated_false_alarm_per_year=Figure.of(share(false_alarms), yearly),
        shifts=[
            Detection.of(shift, delays, steps_per_day, rehearsal.episodes_per_day, lag_days)
            for shift, delays in zip(rehearsal.shifts, delays_by_shift, strict=True)
        ],
    )
