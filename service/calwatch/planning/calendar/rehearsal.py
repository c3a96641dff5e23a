"""Sets up the runs of a calendar chart, and sums them up as pages against delay."""

import math
from collections.abc import Callable, Sequence
from datetime import timedelta

import numpy as np
from scipy.stats import chi2

from calwatch.charts.calendar.wander import USUAL_WANDER
from calwatch.config.calendar_chart import CalendarChartSettings
from calwatch.planning.advice import Sizes
from calwatch.planning.calendar.runs import CalendarRun, run_once
from calwatch.planning.calendar.wards import LivingWard
from calwatch.planning.history import History
from calwatch.planning.plan import (
    FEWEST_RUNS,
    MOST_RUNS,
    Budget,
    CalendarPlan,
    Detection,
    Figure,
    Plan,
    Shift,
)
from calwatch.simulation.estimates import Estimate
from calwatch.simulation.ordinary import ROUGH, YEAR, OrdinaryHospital

USUAL_BUDGETS = (0.01, 0.03, 0.1)
"""The values of `false_pages` that a plan shows beside the monitor's own."""
CALENDAR_SHIFTS = (Shift("odds", 2), Shift("odds", 1.5))
"""The shifts that a calendar chart's plan tries unless it is given others."""


class CalendarRehearsal:
    """A monitor with the calendar chart, in a hospital with seasons that wanders as its `history` did.

    Where that is not known, the hospital wanders as much as the chart allows for.
    """

    def __init__(self, ward: LivingWard, shifts: Sequence[Shift], history: History | None) -> None:
        chart = ward.monitor.chart
        assert isinstance(chart, CalendarChartSettings)
        self._hospital = _hospital(chart, history)
        self._suggested_wander = None
        if chart.wander == "auto" and self._hospital.wander > USUAL_WANDER.spread:
            self._suggested_wander = self._hospital.wander
            chart = chart.model_copy(update={"wander": self._suggested_wander})
            ward.monitor = ward.monitor.model_copy(update={"chart": chart})
        self._chart = chart
        self._ward = ward
        self._shifts = shifts
        self._ladders = ladders(sorted({*USUAL_BUDGETS, chart.false_pages}), chart.sequences)

    @property
    def usual_runs(self) -> int:
        """As many runs as take about 20 seconds, by a rough model of what one costs."""
        ward = self._ward
        days = YEAR / 2 + sum(map(self._rough_delay, self._shifts))
        batch = self._chart.batch
        batches_a_day = timedelta(days=1) / batch if isinstance(batch, timedelta) else ward.per_day / batch
        width = 1 + len(ward.monitor.covariate_names) / 2
        batch_seconds = (1e-3 + 2e-7 * self._chart.sequences) * width
        day_seconds = batch_seconds * min(batches_a_day, ward.per_day) + 3e-6 * ward.rows_per_day * width
        run_seconds = len(self._ladders) * (0.05 + days * day_seconds)
        return min(MOST_RUNS, max(FEWEST_RUNS, round(2 / run_seconds) * 10))

    def plan(
        self, suggested: Sizes, lag_days: float, runs: int, seed: int, advance: Callable[[int], None]
    ) -> Plan:
        """Make so many `runs` and sum them up. The arguments are those of `make_plan`."""
        results: list[list[CalendarRun]] = [[] for _ in self._ladders]
        for number in range(runs):
            for ladder, so_far in zip(self._ladders, results, strict=True):
                random = np.random.default_rng([seed, number])
                so_far.append(run_once(self._ward, self._hospital, ladder, self._shifts, random))
            advance(1)
        budgets = [
            self._budget(false_pages, rung, of_ladder, lag_days)
            for ladder, of_ladder in zip(self._ladders, results, strict=True)
            for rung, false_pages in enumerate(ladder)
        ]

        chart = self._chart
        configured = next(budget for budget in budgets if budget.false_pages == chart.false_pages)
        chance_in_a_year = round(_chance_of_any(chart.false_pages), 4)
        simulated = {
            name: None if rate is None else round(_chance_of_any(rate), 4)
            for name, rate in configured.simulated_false_pages
        }
        return Plan(
            monitored_per_day=round(self._ward.per_day, 4),
            prevalence=round(self._ward.prevalence, 4),
            lag_days=lag_days,
            chart=Sizes(
                **chart.model_dump(include={"baseline", "batch"}), horizon=f"{YEAR}d", alpha=chance_in_a_year
            ),
            suggested=suggested,
            baseline_days=round(float(np.median([run.baseline for run in results[0]])), 1),
            period_days=YEAR,
            runs=runs,
            sequences=chart.sequences,
            false_alarm_per_year=chance_in_a_year,
            simulated_false_alarm_per_year=Figure(**simulated),
            shifts=configured.shifts,
            calendar=CalendarPlan(
                false_pages=chart.false_pages,
                wander=self._hospital.wander,
                swing=self._hospital.swing,
                suggested_wander=self._suggested_wander,
                budgets=budgets,
            ),
        )

    def _budget(self, false_pages: float, rung: int, runs: Sequence[CalendarRun], lag_days: float) -> Budget:
        """Sum up the runs at one budget, which has the place `rung` in their arrays."""
        reached_change = [run for run in runs if not run.paged_needlessly[rung]]
        years = sum(run.quiet[rung] for run in runs) / YEAR
        detections = []
        for place, shift in enumerate(self._shifts):
            delays = np.array([run.delays[place][rung] for run in reached_change])
            detections.append(Detection.of(shift, delays, 1, self._ward.per_day, lag_days))
        return Budget(
            false_pages=false_pages,
            simulated_false_pages=Figure.of(_rate(len(runs) - len(reached_change), years)),
            shifts=detections,
        )

    def _rough_delay(self, shift: Shift) -> float:
        """Guess the days for which a run must go on after a shift, from its size and the outcomes a day."""
        levels = np.array([-1.0, 1.0])
        squared_size = float(np.mean((shift.applied(levels, 0) - levels) ** 2))
        information = squared_size * self._ward.per_day * self._ward.prevalence
        return min(YEAR, 10 + 12 / max(squared_size, 1e-9) + 30 / max(information, 1e-9))


def ladders(budgets: Sequence[float], sequences: int) -> list[list[float]]:
    """Group rising budgets into those that one run can show. A large one has a trial limit of its own.

    >>> ladders([0.01, 0.1, 0.5, 1], sequences=2000)
    [[0.01, 0.1], [0.5], [1]]
    """
    largest_shared = min(1, YEAR / sequences)
    shared = [budget for budget in budgets if budget <= largest_shared]
    alone = [[budget] for budget in budgets if budget > largest_shared]
    return [shared, *alone] if shared else alone


def _hospital(chart: CalendarChartSettings, history: History | None) -> OrdinaryHospital:
    swing = ROUGH.swing if chart.seasonal else 0
    if history and history.wander and history.wander_memory_days:
        return OrdinaryHospital(history.wander, swing, history.wander_memory_days)
    spread = USUAL_WANDER.spread if chart.wander == "auto" else chart.wander
    return OrdinaryHospital(spread, swing, USUAL_WANDER.memory)


def _rate(events: int, years: float) -> Estimate:
    """Return the events a year, with Garwood's exact interval."""
    if not years:
        return Estimate(math.nan, math.nan, math.nan)
    low = chi2.ppf(0.025, 2 * events) / 2 if events else 0
    high = chi2.ppf(0.975, 2 * events + 2) / 2
    return Estimate(events / years, low / years, high / years)


def _chance_of_any(rate: float) -> float:
    """Turn needless pages a year into the chance that a year has any."""
    return -math.expm1(-rate)
