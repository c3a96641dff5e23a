"""Decides from when a monitor is diagnosed, and on which results: for an alarm, a status or a person.

`monitoring/diagnosis/` has the statistics. An error in them costs the diagnosis, and nothing else.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, tzinfo
from typing import Self

from calwatch.episodes.rules import Rules
from calwatch.errors import InputError
from calwatch.events.alarms import Alarm
from calwatch.events.diagnosis import Diagnosis
from calwatch.events.diagnosis.diagnoses import Start
from calwatch.events.status import MonitorStatus
from calwatch.events.times import LONG_AGO, format_time, to_micros, whole_seconds
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.monitoring.diagnosis.diagnosing import REACH, diagnose
from calwatch.monitoring.diagnosis.warned import date_of_shift
from calwatch.monitoring.features.judging import judge_features
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.verdicts.alarms import ReadResults
from calwatch.monitoring.verdicts.lookups import Lookups
from calwatch.results import KeptResults
from calwatch.review.periods import start_of
from calwatch.wording.failures import cause_of_failure
from calwatch.wording.features.diagnosis import diagnosis_in_words
from calwatch.wording.phrases import Subject

Shifts = Sequence[FeaturesShifted]


@dataclass(frozen=True)
class DiagnosedSpan:
    """The episodes that count as after a change. Times are microseconds, and None leaves an end open."""

    since: int | None
    since_from: Start
    through: int | None = None

    @classmethod
    def of_alarm(cls, alarm: Alarm, through: int | None = None) -> Self:
        return cls(whole_seconds(to_micros(alarm.change_time, UTC)), "alarm", through)

    @classmethod
    def of_latest(cls, shifts: Shifts, zone: tzinfo) -> Self:
        """Begin with the latest of some shifts or, if there are none, with the first result."""
        if not shifts:
            return cls(None, "first_day")
        # West of Greenwich, the warning's day in UTC starts on the date before the one that it names.
        return cls(start_of(max(map(date_of_shift, shifts)), zone), "features_shifted")

    def results(self, read: ReadResults) -> KeptResults:
        """Read its results and those that they are compared with."""
        if self.since is None:
            return read(LONG_AGO)
        return read(max(self.since - REACH, LONG_AGO))


@dataclass(frozen=True)
class Diagnoser:
    """Diagnoses one monitor, and puts that into words."""

    subject: Subject
    min_cell: int

    def at_alarm(self, alarm: Alarm, state: MonitorState, lookups: Lookups) -> Diagnosis:
        """Diagnose a new alarm by what was known at its time, whatever later results there are already."""
        time = to_micros(alarm.time, UTC)
        span = DiagnosedSpan.of_alarm(alarm, time)
        try:
            kept = span.results(lookups.results)
            # An episode that opened later in the alarm's own second may not have closed in the service.
            is_known = kept.rows.opened < whole_seconds(time)
            # The results learn of the monitor's refusals only afterwards, and in `replay` only at its end.
            is_known &= ~state.requirements.refuses(kept.rows, state.charting.keys)
            kept = replace(kept, rows=kept.rows[is_known], through=time)
            rules = Rules.of(self.subject.monitor)
            history = lookups.score_history.features
            shifts = judge_features(history, rules, time, self.min_cell, state.began or LONG_AGO)
        except Exception as error:
            if lookups.has_raised(error):  # The store has failed, and the whole step will be tried again.
                raise
            return self.failed(cause_of_failure("diagnosing", error))
        return self._diagnose(kept, span, shifts, over_time=False)

    def for_status(self, state: MonitorState, read: ReadResults, shifts: Shifts) -> Diagnosis | None:
        """Diagnose the raised alarm, or else the latest shift. With neither, there is nothing to say."""
        if state.totals.alarm_stands or (state.cycle and state.cycle.alarm):
            alarm = state.totals.alarms[-1]
            end = state.end_of(alarm)
            span = DiagnosedSpan.of_alarm(alarm, end.time if end and end.has_passed else None)
        elif shifts:
            span = DiagnosedSpan.of_latest(shifts, self.subject.zone)
        else:
            return None
        return self._diagnose(span.results(read), span, shifts)

    def since_day(self, day: date, now: int, read: ReadResults, shifts: Shifts, option: str) -> Diagnosis:
        """Diagnose from a day that a user gave as `option`. The data are complete up to `now`."""
        since = start_of(day, self.subject.zone)
        if since > now > LONG_AGO:
            end = format_time(now, self.subject.zone)
            raise InputError(f"{option} is {day}, but the data end at {end}: give an earlier day")
        return self._as_asked(DiagnosedSpan(since, "given"), read, shifts)

    def of_latest_change(self, status: MonitorStatus, read: ReadResults, shifts: Shifts) -> Diagnosis:
        """Diagnose the raised alarm, else the later of the last alarm and shift, else all the results."""
        alarm = status.alarms[-1] if status.alarms else None
        span = DiagnosedSpan.of_latest(shifts, self.subject.zone)
        if alarm and status.raised_alarm:
            span = DiagnosedSpan.of_alarm(alarm)
        elif alarm and (span.since is None or span.since <= to_micros(alarm.time, UTC)):
            # Episodes from after a closed alarm's span would dilute what went with it.
            level = status.alarm_sizes[-1].level if status.alarm_sizes else None
            end = max(level.end, alarm.time) if level else alarm.time
            span = DiagnosedSpan.of_alarm(alarm, to_micros(end, UTC))
        if status.diagnosis and status.diagnosis.since_from == span.since_from:
            return status.diagnosis
        return self._as_asked(span, read, shifts)

    def failed(self, cause: str) -> Diagnosis:
        """Make the diagnosis of a monitor that could not be diagnosed."""
        return diagnosis_in_words(Diagnosis(name=self.subject.monitor.name, error=cause))

    def _as_asked(self, span: DiagnosedSpan, read: ReadResults, shifts: Shifts) -> Diagnosis:
        """Diagnose for a person, who is better served by an error than by a diagnosis of nobody."""
        kept = span.results(read)
        if not (len(kept.rows) or shifts):
            monitor = self.subject.monitor
            when = "" if span.since is None else " in that time"
            raise InputError(
                f"monitor {monitor.name!r} has no episodes to diagnose: no score of the model "
                f"{monitor.model!r} has come{when}, or none has reached the end of its window"
            )
        return self._diagnose(kept, span, shifts)

    def _diagnose(
        self, kept: KeptResults, span: DiagnosedSpan, shifts: Shifts, *, over_time: bool = True
    ) -> Diagnosis:
        try:
            figures = diagnose(
                kept,
                self.subject.monitor,
                self.subject.zone,
                self.min_cell,
                since=span.since,
                since_from=span.since_from,
                through=span.through,
                shifts=shifts,
                over_time=over_time,
            )
            return diagnosis_in_words(figures)
        except Exception as error:  # Unlike in an `Attempt`, not even a lack of memory may cost an alarm.
            return self.failed(cause_of_failure("diagnosing", error))
