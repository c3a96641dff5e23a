"""What a chart's settings mean in days: the product's own monitor, run on patients like a hospital's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel
from scipy.special import expit, logit

from calwatch.charts import Monitor
from calwatch.charts.calibration.describe import expected_risk
from calwatch.config import ChartSettings
from calwatch.config.methods import METHODS
from calwatch.errors import InputError
from calwatch.planning.advice import Sizes, per_year
from calwatch.planning.patients import Floats, Patients
from calwatch.simulation.estimates import Estimate, median, share

_LONGEST_BASELINE = 200_000


@dataclass(frozen=True)
class Shift:
    """The odds are multiplied by `size`, or the calibration slope is, about the average patient."""

    kind: Literal["odds", "slope"]
    size: float

    def __str__(self) -> str:
        return f"{self.kind} x {self.size:g}"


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
    """From a prediction to the closing of its episode."""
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


class Simulation:
    """Periods in which nothing changes, each with a branch for every shift from about its middle."""

    def __init__(self, settings: ChartSettings, patients: Patients, shifts: Sequence[Shift]) -> None:
        known = settings.known and settings.known.model_copy(update={"covariates": ()})
        settings = (
            patients.encoding.settings(settings)
            if patients.encoding
            else settings.model_copy(update={"known": known, "prediction": "risk"})
        )
        # More sequences only smooth the limits, and they are nearly all of the cost.
        sequences = min(settings.sequences, max(2_000, math.ceil(40 / settings.alpha)))
        self._settings = settings.model_copy(update={"sequences": sequences})
        self._patients, self._shifts, self._ladder = patients, shifts, patients.chance.cumsum()
        self._truth = patients.risk
        if settings.known:
            nobody = np.zeros(len(patients.risk))
            self._truth = expected_risk(settings, patients.risk, nobody, patients.columns, before=0)
        log_odds = logit(self._truth.clip(1e-9, 1 - 1e-9))
        centre = patients.chance @ log_odds
        self._shifted = [
            expit(log_odds + math.log(s.size) if s.kind == "odds" else centre + s.size * (log_odds - centre))
            for s in shifts
        ]

    @property
    def usual_runs(self) -> int:
        """As many as take about 20 seconds. Worked out and not timed, so that a seed fixes the result."""
        chart, patients = self._settings, self._patients
        width = 1 + (patients.columns.shape[1] + patients.members.shape[1]) / 4
        batches = chart.horizon / chart.batch
        period = 8e-4 * batches + 3e-9 * chart.sequences * (chart.horizon + 80 * batches * width)
        seconds = (period + 0.02 + 3e-6 * chart.horizon) * (1 + len(self._shifts) / 4)
        return min(400, max(20, round(3 / seconds) * 10)) if METHODS[chart.method].bootstrap else 20

    def plan(
        self, suggested: Sizes, lag_days: float, runs: int, seed: int, advance: Callable[[int], None]
    ) -> Plan:
        chart, per_day, results = self._settings, self._patients.per_day, []
        for number in range(runs):
            results.append(self._run(np.random.default_rng([seed, number])))
            advance(1)
        baselines, false_alarms, delays = zip(*results, strict=True)
        by_shift = np.array([row for row in delays if row is not None]).reshape(-1, len(self._shifts)).T
        return Plan(
            monitored_per_day=round(per_day, 4),
            prevalence=round(float(self._patients.chance @ self._truth), 4),
            lag_days=lag_days,
            chart=Sizes.model_validate(chart, from_attributes=True),
            suggested=suggested,
            baseline_days=round(float(np.median(baselines)) / per_day, 1),
            period_days=round(chart.horizon / per_day, 1),
            runs=runs,
            sequences=chart.sequences,
            false_alarm_per_year=round(per_year(chart.alpha, chart, per_day), 4)
            if METHODS[chart.method].bootstrap
            else None,
            simulated_false_alarm_per_year=Figure.of(
                share(false_alarms), lambda p: per_year(p, chart, per_day)
            ),
            shifts=[
                Detection(
                    shift=str(shift),
                    power=Figure.of(share(np.isfinite(found))),
                    delay_episodes=Figure.of(median(found)),
                    delay_days=Figure.of(median(found), lambda episodes: episodes / per_day + lag_days),
                )
                for shift, found in zip(self._shifts, by_shift, strict=True)
            ],
        )

    def _run(self, random: np.random.Generator) -> tuple[int, bool, list[float] | None]:
        """The baseline's size; whether the unchanged period alarmed; the delays, unless it did too soon."""
        chart = self._settings
        monitor = Monitor(chart.model_copy(update={"seed": int(random.integers(2**63))}))
        self._feed(monitor, self._truth, chart.baseline, random)
        while monitor.state == "baseline":
            if monitor.n > chart.baseline + _LONGEST_BASELINE:
                raise InputError(f"the chart had not started after {monitor.n:,} episodes: {monitor.waiting}")
            self._feed(monitor, self._truth, monitor.n + max(1, min(chart.batch, chart.horizon // 4)), random)
        start = monitor.baseline.stop - 1
        end = start + chart.horizon
        # Anywhere in its batch, as a real change is.
        change = max(
            monitor.n, start + (chart.horizon - chart.batch) // 2 + int(random.integers(chart.batch))
        )
        if self._feed(monitor, self._truth, change, random) < math.inf:
            return start, True, None
        saved = monitor.to_bytes()
        delays = [
            self._feed(Monitor.from_bytes(saved), truth, end, random) - change for truth in self._shifted
        ]
        return start, self._feed(monitor, self._truth, end, random) < math.inf, delays

    def _feed(self, monitor: Monitor, truth: Floats, until: int, random: np.random.Generator) -> float:
        """Feed episodes up to the count `until`, or to an alarm. Returns the alarm's `n`, or infinity."""
        pool = self._patients
        while monitor.n < until and monitor.alarm is None:
            count = min(until - monitor.n, 2 * self._settings.batch)
            rows: NDArray[np.intp] = self._ladder[:-1].searchsorted(random.random(count))
            outcome = random.random(count) < truth[rows]
            monitor.update(pool.risk[rows], outcome, pool.columns[rows], subgroups=pool.members[rows])
        return monitor.alarm.n if monitor.alarm else math.inf
