"""A plan: many simulated periods, summed up in days."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

import numpy as np
from pydantic import BaseModel

from calwatch.config import ChartSettings
from calwatch.config.methods import METHODS
from calwatch.planning.advice import Sizes, per_year
from calwatch.planning.patients import Floats
from calwatch.simulation.estimates import Estimate, median, share


@dataclass(frozen=True)
class Shift:
    """The odds are multiplied by `size`, or the calibration slope is, about the average patient."""

    kind: Literal["odds", "slope"]
    size: float

    def __str__(self) -> str:
        return f"{self.kind} x {self.size:g}"

    def applied(self, level: Floats, centre: float) -> Floats:
        """To log odds, or under continuous follow-up to log hazards."""
        return level + math.log(self.size) if self.kind == "odds" else centre + self.size * (level - centre)


USUAL_SHIFTS = (Shift("odds", 2), Shift("odds", 1.5), Shift("odds", 0.5), Shift("slope", 0.6))


class Figure(BaseModel):
    """An estimate and its 95% confidence interval. Null is beyond the period's end, or not known."""

    value: float | None
    low: float | None
    high: float | None

    @classmethod
    def of(cls, estimate: Estimate, convert: Callable[[float], float] = float) -> "Figure":
        value, low, high = (
            round(convert(number), 4) if math.isfinite(number) else None
            for number in (estimate.value, estimate.low, estimate.high)
        )
        return cls(value=value, low=low, high=high)


class Detection(BaseModel):
    shift: str
    power: Figure
    """The share of runs that alarmed by the period's end, of those that had not before the change."""
    delay_episodes: Figure
    """The median, with a run that missed the change counted as the longest."""
    delay_days: Figure
    """The same in days, `lag_days` included."""


class Plan(BaseModel):
    """What `calwatch plan --json` prints."""

    monitored_per_day: float
    prevalence: float
    """Among monitored episodes."""
    lag_days: float
    """From a prediction to the closing of its episode; under continuous follow-up, `grace`."""
    chart: Sizes
    suggested: Sizes
    baseline_days: float
    period_days: float
    runs: int
    sequences: int
    """The size of the simulated bootstrap, which may be smaller than the configured one."""
    false_alarm_per_year: float | None
    """What alpha allows. Null for `bayes`, whose alpha is no such promise."""
    simulated_false_alarm_per_year: Figure
    shifts: list[Detection]


class Run(NamedTuple):
    """A period in which nothing changes, with a branch for every shift. Sizes are in the chart's steps."""

    baseline: float
    false_alarm: bool
    delays: list[float] | None
    """None if the false alarm came before the change."""


class Rehearsal(Protocol):
    """One monitor's chart on one hospital's patients."""

    settings: ChartSettings
    """With its sizes in steps: episodes, or batches of time."""
    sizes: Sizes
    shifts: Sequence[Shift]
    prevalence: float
    episodes_per_day: float
    steps_per_day: float

    @property
    def usual_runs(self) -> int:
        """As many as take about 20 seconds. Worked out and not timed, so that a seed fixes the result."""

    def run(self, random: np.random.Generator) -> Run: ...


def fewer_sequences(settings: ChartSettings) -> int:
    """More only smooth the limits, and they are nearly all of the cost."""
    return min(settings.sequences, max(2_000, math.ceil(40 / settings.alpha)))


def make_plan(
    rehearsal: Rehearsal,
    suggested: Sizes,
    lag_days: float,
    runs: int,
    seed: int,
    advance: Callable[[int], None],
) -> Plan:
    chart, per_day, shifts, results = rehearsal.settings, rehearsal.steps_per_day, rehearsal.shifts, []
    for number in range(runs):
        results.append(rehearsal.run(np.random.default_rng([seed, number])))
        advance(1)
    baselines, false_alarms, delays = zip(*results, strict=True)
    by_shift = np.array([row for row in delays if row is not None]).reshape(-1, len(shifts)).T
    episodes_per_step = rehearsal.episodes_per_day / per_day
    return Plan(
        monitored_per_day=round(rehearsal.episodes_per_day, 4),
        prevalence=round(rehearsal.prevalence, 4),
        lag_days=lag_days,
        chart=rehearsal.sizes,
        suggested=suggested,
        baseline_days=round(float(np.median(baselines)) / per_day, 1),
        period_days=round(chart.horizon / per_day, 1),
        runs=runs,
        sequences=chart.sequences,
        false_alarm_per_year=round(per_year(chart.alpha, chart, per_day), 4)
        if METHODS[chart.method].bootstrap
        else None,
        simulated_false_alarm_per_year=Figure.of(share(false_alarms), lambda p: per_year(p, chart, per_day)),
        shifts=[
            Detection(
                shift=str(shift),
                power=Figure.of(share(np.isfinite(found))),
                delay_episodes=Figure.of(median(found), lambda steps: steps * episodes_per_step),
                delay_days=Figure.of(median(found), lambda steps: steps / per_day + lag_days),
            )
            for shift, found in zip(shifts, by_shift, strict=True)
        ],
    )
