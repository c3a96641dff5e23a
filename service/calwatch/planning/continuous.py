"""The product's own join and monitor, run on patients who are followed continuously."""

import math
from collections.abc import Sequence
from datetime import UTC

import numpy as np

from calwatch.charts.life import FEWEST_OF_EACH_OUTCOME
from calwatch.config import MonitorConfig
from calwatch.episodes.continuous.batches import batches
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.rules import Rules
from calwatch.errors import InputError
from calwatch.events.alarms import Alarm
from calwatch.events.times import DAY, batch_end, to_micros
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.charting import charting_of
from calwatch.planning.advice import Sizes
from calwatch.planning.cohort import SimulatedCohort, for_a_cohort
from calwatch.planning.followed import LONGEST_DAYS, FollowedPatients
from calwatch.planning.patients import Floats, draw_episodes
from calwatch.planning.plan import FEWEST_RUNS, MOST_RUNS, Run, Shift, fewer_sequences
from calwatch.simulation.alarms import admissions

_MOST_SCORES = 5_000_000
"""A run is held in memory whole, so a larger one is refused."""
_BATCHES_AT_ONCE = 30
"""How many batches are joined at a time. Few enough that little is joined in vain after an alarm."""


class ContinuousRehearsal:
    """The `Rehearsal` of a monitor with continuous follow-up, whose steps are batches of time.

    A shift comes at about the middle of the first period, and reaches at once all who are then at risk.
    """

    def __init__(self, monitor: MonitorConfig, pool: FollowedPatients, shifts: Sequence[Shift]) -> None:
        chart = monitor.chart.model_copy(update={"sequences": fewer_sequences(monitor.counted_chart)})
        self._monitor = for_a_cohort(monitor).model_copy(update={"chart": chart})
        self._pool = pool
        self._batch = Rules.of(monitor).batch
        """The length of a batch, in microseconds."""

        self.settings = self._monitor.counted_chart
        self.sizes = Sizes.model_validate(chart.model_dump())
        self.shifts = shifts
        self.prevalence = pool.prevalence
        self.episodes_per_day = pool.per_day
        self.steps_per_day = DAY / self._batch

        log_hazard = np.log(pool.hazard)
        centre = float(np.average(log_hazard, weights=pool.chance_of_piece))
        self._shifted_hazards = [np.exp(shift.applied(log_hazard, centre)) for shift in shifts]

    @property
    def usual_runs(self) -> int:
        """As many runs as take about 20 seconds, going by the batches in a period and the shifts."""
        affordable = 20_000 // self.settings.horizon // (4 + len(self.shifts)) * 2
        return min(MOST_RUNS, max(FEWEST_RUNS, affordable))

    def run(self, random: np.random.Generator) -> Run:
        """Simulate a baseline and a period with no change, and from the middle of it each of the shifts."""
        batch = self._batch
        cohort, onset, period_start = self._draw_cohort(random)
        chart = self._monitor.chart.model_copy(update={"seed": int(random.integers(2**63))})
        monitor = self._monitor.model_copy(update={"chart": chart})
        horizon = self.settings.horizon * batch
        period_end = period_start + horizon
        # A real change comes anywhere in its batch. The branches part at the start of that batch.
        change = period_start + (horizon - batch) // 2 + int(random.integers(batch))
        fork = change - change % batch
        baseline_batches = period_start / batch

        running = RunningMonitor(monitor)
        unchanged = cohort.following(Rules.of(monitor), onset)
        if self._run_to_alarm(running, unchanged, 0, fork) < math.inf:
            return Run(baseline_batches, false_alarm=True, delays=None)

        saved = running.to_bytes()
        delays = []
        for hazard in self._shifted_hazards:
            shifted_onset = np.where(onset <= change, onset, cohort.draw_onsets(hazard, change, random))
            branch = RunningMonitor.from_bytes(saved, monitor)
            shifted = cohort.following(Rules.of(monitor), shifted_onset)
            alarm = self._run_to_alarm(branch, shifted, fork, period_end)
            delays.append((alarm - change) / batch)
        false_alarm = self._run_to_alarm(running, unchanged, fork, period_end) < math.inf
        return Run(baseline_batches, false_alarm, delays)

    def _draw_cohort(self, random: np.random.Generator) -> tuple[SimulatedCohort, Floats, int]:
        """Draw patients up to the end of the first period.

        Returns them, the time of each one's outcome, and the time at which the baseline is complete. A
        baseline goes on until it has enough outcomes, so the draw is repeated with more room until it fits.
        """
        pool = self._pool
        batch = self._batch
        room_for_baseline = 2 * self.settings.baseline * batch
        while True:
            days = (room_for_baseline + self.settings.horizon * batch) / DAY
            count = math.ceil(pool.per_day * days)
            scores = count * len(pool.risk) / len(pool.chance)
            if scores > _MOST_SCORES or days > LONGEST_DAYS:
                raise InputError(
                    f"it would take {count:,} episodes over {days:,.0f} days, too many to simulate"
                )
            chosen = draw_episodes(pool.chance, count, random)
            admitted = admissions(random, count, days)
            cohort = SimulatedCohort(pool, chosen, admitted)
            onset = cohort.draw_onsets(pool.hazard, 0, random)

            padded_onsets = np.append(onset, [np.inf] * FEWEST_OF_EACH_OUTCOME)
            enough_outcomes_at = np.sort(padded_onsets)[FEWEST_OF_EACH_OUTCOME - 1]
            long_enough_at = admitted[0] + (self.settings.baseline - 1) * batch
            ready_at = max(long_enough_at, enough_outcomes_at)
            if ready_at <= room_for_baseline:
                return cohort, onset, batch_end(int(ready_at), batch)
            room_for_baseline *= 2

    def _run_to_alarm(self, running: RunningMonitor, following: Following, after: int, through: int) -> float:
        """Give the monitor the batches between two times. Returns the time of its alarm, or infinity."""
        charting = charting_of(following.rules.monitor)
        stride = _BATCHES_AT_ONCE * self._batch
        for start in range(after, through, stride):
            for batch in charting.updates(batches(following, start, min(start + stride, through))):
                for alarm in running.update(batch).alarms:
                    if not isinstance(alarm, Alarm):
                        raise InputError(alarm.summary)
                    return to_micros(alarm.time, UTC)
        return math.inf
