"""The product's own monitor, run on patients who are each followed for one fixed window."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from calwatch.charts import Monitor
from calwatch.charts.calibration.describe import expected_outcomes
from calwatch.charts.inputs import checked_sample
from calwatch.config import ChartSettings
from calwatch.config.methods import METHODS
from calwatch.errors import InputError
from calwatch.events.times import DAY
from calwatch.planning.advice import Sizes
from calwatch.planning.patients import Floats, Patients
from calwatch.planning.plan import FEWEST_RUNS, MOST_RUNS, Run, Shift, fewer_sequences

_LONGEST_EXTRA_BASELINE = 200_000
"""A baseline goes on until it has enough of each outcome. A plan gives up after this many more episodes."""


class FixedRehearsal:
    """The `Rehearsal` of a monitor with fixed follow-up, whose steps are episodes.

    A shift comes at about the middle of the first period.
    """

    def __init__(self, settings: ChartSettings, patients: Patients, shifts: Sequence[Shift]) -> None:
        settings = _settings_for(patients, settings)
        self.settings = settings.model_copy(update={"sequences": fewer_sequences(settings)})
        self.sizes = Sizes.model_validate(settings, from_attributes=True)
        self.shifts = shifts
        self.episodes_per_day = patients.per_day
        self.steps_per_day = patients.per_day
        self._patients = patients
        self._cumulative_chance = patients.chance.cumsum()

        self._true_risk = _true_risk(patients, settings)
        self.prevalence = float(patients.chance @ self._true_risk)
        log_odds = logit(self._true_risk.clip(1e-9, 1 - 1e-9))
        centre = patients.chance @ log_odds
        self._shifted_risks = [expit(shift.applied(log_odds, centre)) for shift in shifts]

    @property
    def usual_runs(self) -> int:
        """As many runs as take about 20 seconds, by a rough model of what one costs."""
        chart = self.settings
        if not METHODS[chart.method].bootstrap:
            return FEWEST_RUNS
        width = 1 + (self._patients.columns.shape[1] + self._patients.members.shape[1]) / 4
        batches = chart.horizon / chart.batch
        chart_seconds = 8e-4 * batches + 3e-9 * chart.sequences * (chart.horizon + 80 * batches * width)
        run_seconds = (chart_seconds + 0.02 + 3e-6 * chart.horizon) * (1 + len(self.shifts) / 4)
        return min(MOST_RUNS, max(FEWEST_RUNS, round(3 / run_seconds) * 10))

    def run(self, random: np.random.Generator) -> Run:
        """Simulate a baseline and a period with no change, and from the middle of it each of the shifts."""
        chart = self.settings
        monitor = Monitor(chart.model_copy(update={"seed": int(random.integers(2**63))}))
        self._complete_baseline(monitor, random)
        baseline_episodes = monitor.baseline.stop - 1
        period_end = baseline_episodes + chart.horizon
        # A real change comes anywhere in its batch.
        middle = baseline_episodes + (chart.horizon - chart.batch) // 2 + int(random.integers(chart.batch))
        change = max(monitor.n, middle)
        if self._run_to_alarm(monitor, self._true_risk, change, random) < math.inf:
            return Run(baseline_episodes, false_alarm=True, delays=None)

        saved = monitor.to_bytes()
        delays = [
            self._run_to_alarm(Monitor.from_bytes(saved), shifted_risk, period_end, random) - change
            for shifted_risk in self._shifted_risks
        ]
        false_alarm = self._run_to_alarm(monitor, self._true_risk, period_end, random) < math.inf
        return Run(baseline_episodes, false_alarm, delays)

    def _complete_baseline(self, monitor: Monitor, random: np.random.Generator) -> None:
        """Give the monitor episodes until its chart starts, in steps that stop short of mid-period."""
        chart = self.settings
        step = max(1, min(chart.batch, chart.horizon // 4))
        self._run_to_alarm(monitor, self._true_risk, chart.baseline, random)
        while monitor.state == "baseline":
            if monitor.n > chart.baseline + _LONGEST_EXTRA_BASELINE:
                raise InputError(f"the chart had not started after {monitor.n:,} episodes: {monitor.waiting}")
            self._run_to_alarm(monitor, self._true_risk, monitor.n + step, random)

    def _run_to_alarm(
        self, monitor: Monitor, true_risk: Floats, until: int, random: np.random.Generator
    ) -> float:
        """Draw episodes for the monitor until it has had `until` of them, or alarms.

        `true_risk` has one value for each episode in the pool. Returns the alarm's `n`, or infinity.
        """
        pool = self._patients
        while monitor.n < until and monitor.alarm is None:
            count = min(until - monitor.n, 2 * self.settings.batch)
            rows: NDArray[np.intp] = self._cumulative_chance[:-1].searchsorted(random.random(count))
            outcome = random.random(count) < true_risk[rows]
            times = ((monitor.n + np.arange(count)) * (DAY / pool.per_day)).astype("datetime64[us]")
            monitor.update(
                pool.risk[rows], outcome, pool.columns[rows], subgroups=pool.members[rows], times=times
            )
        return monitor.alarm.n if monitor.alarm else math.inf


def _settings_for(patients: Patients, settings: ChartSettings) -> ChartSettings:
    """Fit the chart's settings to the pool. Imagined patients have risks, and no covariates."""
    if patients.encoding:
        return patients.encoding.settings(settings)
    known = settings.known.model_copy(update={"covariates": ()}) if settings.known else None
    return settings.model_copy(update={"known": known, "prediction": "risk"})


def _true_risk(patients: Patients, settings: ChartSettings) -> Floats:
    """Return each episode's risk before any shift: by the known calibration, or else as predicted."""
    if not settings.known:
        return patients.risk
    unused_outcomes = np.zeros(len(patients.risk))
    return expected_outcomes(settings, checked_sample(patients.risk, unused_outcomes, patients.columns), 0)
