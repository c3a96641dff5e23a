"""Takes a monitor's observations to its chart in whole steps, and records what comes of each."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC
from functools import partial

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calibration.describe import line_misfits
from calwatch.charts.life import ChartLife
from calwatch.charts.sums import RowSums
from calwatch.events.alarms import Alarm
from calwatch.events.status import ChartPoint
from calwatch.events.times import from_micros, to_micros, whole_seconds
from calwatch.findings.alarms import CalibrationChanged, MonitorFailed
from calwatch.findings.holes import Hole
from calwatch.findings.sizes import AlarmEnd
from calwatch.monitoring.biases.screen import BiasScreen
from calwatch.monitoring.charting.newcomers import admit
from calwatch.monitoring.charting.progress import Progress
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.figures import PeriodEnd
from calwatch.monitoring.fixes.screen import FixScreen
from calwatch.monitoring.holes.explaining import hole_behind
from calwatch.monitoring.holes.reach import with_hole
from calwatch.monitoring.memory.recent import joined
from calwatch.monitoring.observations import Observations
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.status import ChartFigures
from calwatch.monitoring.subgroups import members
from calwatch.monitoring.verdicts.alarms import describe_change
from calwatch.monitoring.verdicts.diagnoses import Diagnoser
from calwatch.monitoring.verdicts.lookups import Lookups
from calwatch.monitoring.warnings import RECENT_STRAYS, latest_marks, treatment_timing
from calwatch.wording.alarms import calibration_alarm, failure_alarm
from calwatch.wording.failures import cause_of_chart_failure
from calwatch.wording.phrases import Subject

# A monitor keeps the summaries of this many periods.
_MOST_PERIODS = 100
# Joining tables costs as much as they are long, so a few are left to pile up first.
_MOST_PENDING_PARTS = 16


class ChartDriver:
    """Drives a monitor's chart from one start or restart to the next, and keeps its `state` up to date.

    The first step settles the encoding, and each later one gives the chart's life cycle a baseline or a
    batch. Steps fall at fixed places, so that not even a failure depends on how rows were split into calls.
    """

    def __init__(self, state: MonitorState, subject: Subject, min_cell: int) -> None:
        self._state = state
        self._charting = state.charting
        self._pacing = state.charting.pacing
        self._subject = subject
        self._min_cell = min_cell
        self._figures: ChartFigures | None = None
        self._progress = Progress()
        self._lookups = Lookups()

    def begin_call(self, lookups: Lookups) -> Progress:
        """Return a new `Progress`, to which points and alarms go from now on. Alarms read the `lookups`."""
        self._lookups = lookups
        self._progress = Progress()
        return self._progress

    def figures(self) -> ChartFigures:
        """Return the figures of the rows on the chart. They are worked out at most once for each step."""
        if self._figures is None:
            self._figures = ChartFigures.of(self._state, self._min_cell)
        return self._figures

    def usable(self, observations: Observations) -> NDArray[np.bool_]:
        """Say which observations the chart can take, and note any label among risks or risk among labels."""
        requirements = self._state.requirements
        is_other_kind = requirements.other_kind(observations)
        if is_other_kind.any():
            self._state.mixed_at = int(observations.time[is_other_kind][-1])
            self._state.mixed += int(np.count_nonzero(is_other_kind & observations.is_episode))
        return requirements.met_by(observations)

    def add(self, observations: Observations) -> None:
        """Add usable observations to those that are pending, and take every step that they complete."""
        state = self._state
        if state.stopped:
            return
        observations = observations[observations.time >= state.since]
        if not len(observations):
            return
        if state.began is None:
            state.began = whole_seconds(int(observations.time[0]))
        state.pending.append(observations)
        self.reach(self._charting.complete_through(int(observations.time[-1])))

    def reach(self, through: int) -> None:
        """Take every step that is complete, given that no further row can come up to the time `through`."""
        state = self._state
        if state.stopped or not state.pending:
            return
        if len(state.pending) > _MOST_PENDING_PARTS or self._pacing.next_step(
            state.pending, state.cycle, through
        ):
            rest = self._take_steps(joined(state.pending), through)
            # A copy, since a slice would hold on to all the rows before it.
            state.pending = [rest.concat([rest])] if len(rest) and not state.stopped else []

    def fail(self, reason: str, n: int, time: int) -> None:
        """Stop the chart until a restart, and raise an alarm. `n` and `time` say how far it had come."""
        state = self._state
        state.error = reason
        state.pending = []
        if state.cycle:
            state.cycle = state.cycle.snapshot()
        config = state.started_under
        failure = MonitorFailed(config.name, config.model, reason, time, place=(state.period, n, time))
        self._progress.alarms.append(failure_alarm(failure))

    def cut_period_short(self) -> None:
        """Sum up the current period, which a restart is about to end."""
        cycle = self._state.cycle
        sums = cycle.period_sums() if cycle else RowSums()
        if cycle and cycle.alarm:
            self._end_period(sums, "alarmed")
        elif self._state.error is not None:
            self._end_period(sums, "failed")
        else:
            self._end_period(sums, "restarted")

    def dismiss(self) -> None:
        """Have the chart go on from its alarm. If that ends its period, the period is summed up."""
        state = self._state
        cycle = state.cycle
        assert cycle is not None
        self._end_span(state.totals.newest, cycle.change_ended)
        self._go_on(cycle, cycle.dismiss)

    def meet(self, hole: Hole) -> None:
        """Remember a hole, and dismiss the chart's alarm if the hole explains it."""
        state = self._state
        totals = state.totals
        totals.holes = with_hole(totals.holes, hole)
        self._progress.needs_checkpoint = True
        if state.error is not None or state.outdated or not (state.cycle and state.cycle.alarm):
            return
        alarm = totals.alarms[-1]
        if hole_behind(alarm, [hole], state):
            self.dismiss()
            totals.explained[alarm.alarm_id] = hole
            self._progress.explained[alarm.alarm_id] = hole

    def _go_on(self, cycle: ChartLife, clear_alarm: Callable[[], None]) -> None:
        """Clear the chart's alarm, and sum up its period if that has ended it."""
        period = cycle.period
        sums = cycle.period_sums()
        clear_alarm()
        self._figures = None
        if cycle.period > period:
            self._end_period(sums, "dismissed")
            self._state.latest = []

    def _take_steps(self, pending: Observations, through: int) -> Observations:
        """Take as many steps as these observations make up. Returns those that are left over."""
        state = self._state
        while not state.stopped and (size := self._pacing.next_step([pending], state.cycle, through)):
            step = pending[:size]
            self._turn_period(int(step.time[-1]))
            encoding_before = state.encoding
            cycle_before = state.cycle.snapshot() if state.cycle else None
            self._figures = None
            try:
                if state.encoding and state.cycle:
                    assert cycle_before is not None
                    self._chart(state.encoding, state.cycle, cycle_before, step)
                    pending = pending[size:]
                else:
                    state.encoding, state.cycle = self._pacing.begin(step)
                    # The same rows go on to the chart, but for those that the encoding cannot take.
                    pending = pending[self.usable(pending)]
            except Exception as error:  # One monitor's failure, of whatever kind, must not stop the others.
                if self._lookups.has_raised(error):
                    raise
                state.encoding = encoding_before
                state.cycle = cycle_before
                self.fail(cause_of_chart_failure(error), int(step.n[-1]), int(step.time[-1]))
        self._progress.needs_checkpoint |= self._lookups.has_read_results
        return pending

    def _turn_period(self, time: int) -> None:
        """Sum up the current period, if the step whose last row has this time belongs to a later one."""
        state = self._state
        if state.cycle and (sums := state.cycle.turn_period(time)):
            had_alarm = any(alarm.period == state.period for alarm in state.totals.alarms)
            self._end_period(sums, "alarmed" if had_alarm or state.cycle.alarm else "quiet")

    def _chart(self, encoding: Encoding, cycle: ChartLife, before: ChartLife, step: Observations) -> None:
        """Give the life cycle one step, and record its points and any alarm. `before` is a snapshot of it."""
        state = self._state
        lookups = self._lookups
        had_baseline = before.baseline is not None
        n = int(step.n[-1])
        time = from_micros(self._charting.point_time(step.time[-1]))

        # 1. All that can fail comes first, so that a failure leaves nothing half recorded.
        newcomers = state.newcomers
        if state.config.subgroup_by and cycle.takes_more_subgroups:
            encoding, newcomers = admit(encoding, state.config, newcomers, step)
            state.encoding = encoding
        grouped = state.grouped
        fixes = FixScreen(state, lookups)
        biases = BiasScreen(state.held_change, grouped, lookups.results, self._min_cell)
        covariates, strays = encoding.columns(step)
        marks = latest_marks(state.marks, [step])
        charted = cycle.update_through(
            lambda reading, so_far: biases(fixes(reading, so_far), so_far),
            step.sample(covariates, members(grouped, step)),
        )
        if fixes.normal:
            cycle.go_on_from(fixes.normal)
        points = [
            ChartPoint(
                n=n,
                time=time,
                chart=point.chart,
                statistic=point.statistic,
                limit=point.limit,
                period=state.period,
            )
            for point in charted
        ]
        alarms = []
        is_from_a_hole = False
        if cycle.alarm and cycle.alarm is not before.alarm:
            is_mistimed = treatment_timing(marks, self._min_cell) is not None
            change = describe_change(
                state,
                lookups.score_history,
                lookups.results,
                lookups.counts,
                n,
                time,
                self._min_cell,
                is_mistimed=is_mistimed,
            )
            is_from_a_hole = hole_behind(change.figures, state.totals.holes, state) is not None
            if not is_from_a_hole:
                alarms = [self._record_of(change)]
        period_has_ended = cycle.period > before.period
        if period_has_ended or not had_baseline:
            state.misfit = _baseline_is_bent(cycle)

        # 2. The step is recorded.
        self._progress.points += points
        self._progress.alarms += alarms
        if alarms and before.alarm:
            self._end_span(state.split - 1, before.change_ended)
        state.totals.alarms += alarms
        state.latest = points
        state.marks = marks
        state.newcomers = newcomers
        state.held_change = biases.held
        state.totals.fixes = fixes.fixes
        strays = strays[step.is_episode]
        if state.strays is not None:
            strays = np.concatenate([state.strays, strays])
        state.strays = strays[-RECENT_STRAYS:]
        if period_has_ended:
            # The life cycle now holds just that period, as its new baseline.
            self._end_period(cycle.baseline_sums(), "quiet")
            state.latest = []
        if is_from_a_hole:
            self._go_on(cycle, partial(cycle.take_back, before))

    def _record_of(self, change: CalibrationChanged) -> Alarm:
        """Diagnose a change that is to page, and put it into words."""
        diagnosis = Diagnoser(self._subject, self._min_cell).at_alarm(
            change.figures, self._state, self._lookups
        )
        figures = change.figures.model_copy(update={"diagnosis": diagnosis})
        return calibration_alarm(replace(change, figures=figures), self._subject, self._min_cell)

    def _end_span(self, time: int, change_ended: int | None) -> None:
        """Note where the last alarm's span ends: with its change if that has passed, or else at `time`."""
        totals = self._state.totals
        alarm = totals.alarms[-1]
        if change_ended is None:
            # A later change may be dated to before this alarm, which still keeps the episodes that raised it.
            end = AlarmEnd(max(time, to_micros(alarm.time, UTC)), has_passed=False)
        else:
            end = AlarmEnd(change_ended, has_passed=True)
        totals.alarm_ends[alarm.alarm_id] = end

    def _end_period(self, sums: RowSums, ended: PeriodEnd) -> None:
        """Add the summary of the current period, which has these sums. That moves the period's number on."""
        state = self._state
        summary = state.figures(self._min_cell).period(sums, state.period, ended)
        state.totals.periods = [*state.totals.periods, summary][-_MOST_PERIODS:]


def _baseline_is_bent(cycle: ChartLife) -> bool:
    """Say whether the chart has fitted a line to a complete baseline that a spline would fit better."""
    if cycle.settings.known or cycle.baseline is None or not cycle.episodes:
        return False
    return line_misfits(cycle.settings, cycle.episodes[: cycle.baseline])
