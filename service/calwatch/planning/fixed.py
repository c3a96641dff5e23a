"""What a chart's settings mean in days: the product's own monitor, run on patients like a hospital's."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from calwatch.charts import Monitor
from calwatch.charts.calibration.describe import expected_outcomes
from calwatch.charts.sample import checked_sample
from calwatch.config import ChartSettings
from calwatch.config.methods import METHODS
from calwatch.errors import InputError
from calwatch.events.times import DAY
from calwatch.planning.advice import Sizes
from calwatch.planning.patients import Floats, Patients
from calwatch.planning.plan import Run, Shift, fewer_sequences

_LONGEST_BASELINE = 200_000


class FixedRehearsal:
    """The `Rehearsal` of a monitor with fixed follow-up. Shifts come at about the middle of a period."""

    def __init__(self, settings: ChartSettings, patients: Patients, shifts: Sequence[Shift]) -> None:
        known = settings.known and settings.known.model_copy(update={"covariates": ()})
        settings = (
            patients.encoding.settings(settings)
            if patients.encoding
            else settings.model_copy(update={"known": known, "prediction": "risk"})
        )
        self.settings, self.shifts = (
            settings.model_copy(update={"sequences": fewer_sequences(settings)}),
            shifts,
        )
        self.sizes = Sizes.model_validate(settings, from_attributes=True)
        self.episodes_per_day = self.steps_per_day = patients.per_day
        self._patients, self._ladder = patients, patients.chance.cumsum()
        self._truth = patients.risk
        if settings.known:
            nobody = np.zeros(len(patients.risk))
            self._truth = expected_outcomes(
                settings, checked_sample(patients.risk, nobody, patients.columns), 0
            )
        log_odds = logit(self._truth.clip(1e-9, 1 - 1e-9))
        centre = patients.chance @ log_odds
        self._shifted = [expit(shift.applied(log_odds, centre)) for shift in shifts]
        self.prevalence = float(patients.chance @ self._truth)

    @property
    def usual_runs(self) -> int:
        chart, patients = self.settings, self._patients
        width = 1 + (patients.columns.shape[1] + patients.members.shape[1]) / 4
        batches = chart.horizon / chart.batch
        period = 8e-4 * batches + 3e-9 * chart.sequences * (chart.horizon + 80 * batches * width)
        seconds = (period + 0.02 + 3e-6 * chart.horizon) * (1 + len(self.shifts) / 4)
        return min(400, max(20, round(3 / seconds) * 10)) if METHODS[chart.method].bootstrap else 20

    def run(self, random: np.random.Generator) -> Run:
        chart = self.settings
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
            return Run(start, True, None)
        saved = monitor.to_bytes()
        delays = [
            self._feed(Monitor.from_bytes(saved), truth, end, random) - change for truth in self._shifted
        ]
        return Run(start, self._feed(monitor, self._truth, end, random) < math.inf, delays)

    def _feed(self, monitor: Monitor, truth: Floats, until: int, random: np.random.Generator) -> float:
        """Feed episodes up to the count `until`, or to an alarm. Returns the alarm's `n`, or infinity."""
        pool = self._patients
        while monitor.n < until and monitor.alarm is None:
            count = min(until - monitor.n, 2 * self.settings.batch)
            rows: NDArray[np.intp] = self._ladder[:-1].searchsorted(random.random(count))
            outcome = random.random(count) < truth[rows]
            times = ((monitor.n + np.arange(count)) * (DAY / pool.per_day)).astype("datetime64[us]")
            monitor.update(
                pool.risk[rows], outcome, pool.columns[rows], subgroups=pool.members[rows], times=times
            )
        return monitor.alarm.n if monitor.alarm else math.inf
