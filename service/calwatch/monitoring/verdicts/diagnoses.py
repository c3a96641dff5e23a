"""Decides from when a monitor is diagnosed, and on which results: for an alarm, a status or a person.

`monitoring/diagnosis/` has the statistics. An error in them costs the diagnosis, and nothing else.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date

from calwatch.episodes.rules import Rules
from calwatch.errors import InputError
from calwatch.events.alarms import Alarm
from calwatch.events.diagnosis import Diagnosis
from calwatch.events.diagnosis.diagnoses import Start
from calwatch.events.status import MonitorStatus
from calwatch.events.times import DAY, NEVER, format_time, to_micros, whole_seconds
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.monitoring.diagnosis.diagnosing import diagnose
from calwatch.monitoring.features.judging import judge_features
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.verdicts.lookups import Lookups
from calwatch.results import KeptResults
from calwatch.review.periods import start_of
from calwatch.wording.failures import cause_of_failure
from calwatch.wording.features.diagnosis import diagnosis_in_words
from calwatch.wording.phrases import Subject

Shifts = Sequence[FeaturesShifted]

# An alarm's diagnosis rests on no results from longer than this before its change.
_BEFORE = 365 * DAY


@dataclass(frozen=True)
class DiagnosedSpan:
    """The episodes that count as after a change. Times are microseconds, and None leaves an end open."""

    since: int | None
    since_from: Start
    through: int | None = None


@dataclass(frozen=True)
class Diagnoser:
    """Diagnoses one monitor, and puts that into words."""

    subject: Subject
    min_cell: int

    def at_alarm(self, alarm: Alarm, state: MonitorState, lookups: Lookups) -> Diagnosis:
        """Diagnose a new alarm by what was known at its time, whatever later results there are already."""
        time = to_micros(alarm.time, UTC)
        span = DiagnosedSpan(_change_of(alarm), "alarm", time)

        def work_out() -> Diagnosis:
            earliest = _change_of(alarm) - _BEFORE
            rows = lookups.results(earliest).rows
            # An episode that opened later in the alarm's own second may not have closed in the service.
            rows = rows[(rows.opened >= earliest) & (rows.opened < whole_seconds(time))]
            # The results are told of the monitor's refusals only later, and at different times in `replay`.
            rows = rows[~state.requirements.refuses(rows, state.charting.keys)]
            rules = Rules.of(self.subject.monitor)
            shifts = judge_features(lookups.score_history.features, rules, time, self.min_cell)
            return self._diagnose(KeptResults(rows, through=time), span, shifts)

        diagnosis = self._contained(work_out, lookups.has_raised)
        findings = [lead.model_copy(update={"over_time": []}) for lead in diagnosis.findings]
        return diagnosis.model_copy(update={"findings": findings})

    def for_status(self, state: MonitorState, kept: KeptResults, shifts: Shifts) -> Diagnosis | None:
        """Diagnose the raised alarm, or else the latest shift. With neither, there is nothing to say."""
        if state.totals.alarm_stands or (state.cycle and state.cycle.alarm):
            alarm = state.totals.alarms[-1]
            end = state.end_of(alarm)
            span = DiagnosedSpan(_change_of(alarm), "alarm", end.time if end and end.time != NEVER else None)
        elif shifts:
            span = _since_latest(shifts)
        else:
            return None
        return self._contained(lambda: self._diagnose(kept, span, shifts))

    def since_day(self, day: date, now: int, kept: KeptResults, shifts: Shifts, option: str) -> Diagnosis:
        """Diagnose from a day that a user gave as `option`. The data are complete up to `now`."""
        since = start_of(day, self.subject.zone)
        self._refuse_if_empty(kept, shifts)
        if since > now:
            end = format_time(now, self.subject.zone)
            raise InputError(f"{option} is {day}, but the data end at {end}: give an earlier day")
        return self._contained(lambda: self._diagnose(kept, DiagnosedSpan(since, "given"), shifts))

    def of_latest_change(self, status: MonitorStatus, kept: KeptResults, shifts: Shifts) -> Diagnosis:
        """Diagnose the raised alarm, else the later of the last alarm and shift, else all the results."""
        alarm = status.alarms[-1] if status.alarms else None
        span = _since_latest(shifts) if shifts else DiagnosedSpan(None, "first_day")
        if alarm and status.raised_alarm:
            span = DiagnosedSpan(_change_of(alarm), "alarm")
        elif alarm and (span.since is None or span.since <= to_micros(alarm.time, UTC)):
            # Episodes from after a closed alarm's span would dilute what went with it.
            level = status.alarm_sizes[-1].level if status.alarm_sizes else None
            end = max(level.end, alarm.time) if level else alarm.time
            span = DiagnosedSpan(_change_of(alarm), "alarm", to_micros(end, UTC))
        if status.diagnosis and status.diagnosis.since_from == span.since_from:
            return status.diagnosis
        self._refuse_if_empty(kept, shifts)
        return self._contained(lambda: self._diagnose(kept, span, shifts))

    def failed(self, cause: str) -> Diagnosis:
        """Make the diagnosis of a monitor that could not be diagnosed."""
        return diagnosis_in_words(Diagnosis(name=self.subject.monitor.name, error=cause))

    def _refuse_if_empty(self, kept: KeptResults, shifts: Shifts) -> None:
        if not (len(kept.rows) or shifts):
            monitor = self.subject.monitor
            raise InputError(
                f"monitor {monitor.name!r} has no episodes to diagnose: no score of the model "
                f"{monitor.model!r} has come, or none has reached the end of its window"
            )

    def _diagnose(self, kept: KeptResults, span: DiagnosedSpan, shifts: Shifts) -> Diagnosis:
        figures = diagnose(
            kept,
            self.subject.monitor,
            self.subject.zone,
            self.min_cell,
            since=span.since,
            since_from=span.since_from,
            through=span.through,
            shifts=shifts,
        )
        return diagnosis_in_words(figures)

    def _contained(
        self,
        work_out: Callable[[], Diagnosis],
        is_of_the_store: Callable[[Exception], bool] = lambda error: False,
    ) -> Diagnosis:
        """Turn any error into the diagnosis's own. One of the store passes, so the step is tried again."""
        try:
            return work_out()
        except Exception as error:  # Not even a lack of memory may cost an alarm.
            if is_of_the_store(error):
                raise
            return self.failed(cause_of_failure("diagnosing", error))


def _change_of(alarm: Alarm) -> int:
    return whole_seconds(to_micros(alarm.change_time, UTC))


def _since_latest(shifts: Shifts) -> DiagnosedSpan:
    return DiagnosedSpan(max(shift.since_day for shift in shifts) * DAY, "features_shifted")
