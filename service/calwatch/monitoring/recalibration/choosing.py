"""Which episodes a correction is fitted to, and which earlier ones show how the hospital moves."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC
from functools import cached_property
from typing import Self

import numpy as np

from calwatch.config import Config
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY, LONG_AGO, NEVER, SECOND, to_micros, whole_seconds
from calwatch.findings.coincidences import Coincidence, VersionBegan
from calwatch.findings.holes import Hole
from calwatch.findings.recalibration import FEWEST_OUTCOMES
from calwatch.monitoring.holes.figures import in_holes
from calwatch.monitoring.levels.assessment import Assessment
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.scores.intervals import version_changes
from calwatch.monitoring.scores.judging import HISTORY_DAYS, describe_shift
from calwatch.monitoring.scores.shifts import find_shifts
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.status import OwnStatus
from calwatch.results import KeptResults
from calwatch.review import Figures
from calwatch.review.cohort import Cohort
from calwatch.review.ratios import LevelSums
from calwatch.review.tallies import Mask

# A shift in the scores suggests another model if it lasts more days than the first of these, and begins more
# days into the cohort than the second. A day or two of a busy ward's own swings is no other model.
_LONG_SHIFT_DAYS = 14
_LATE_SHIFT_DAYS = 7
# The history goes back this far, and has a step for so many of the latest versions.
_HISTORY = 3 * 365 * DAY
_MOST_VERSIONS = 20


@dataclass(frozen=True)
class Chosen:
    """The episodes for one correction. The cohorts are of its subgroup alone, if it has one."""

    start: int
    subgroup: str | None
    figures: Figures
    is_in_span: Mask
    """Which results, of any subgroup, are of the days and the version that are fitted to."""
    is_member: Mask
    """Which results are of the subgroup."""
    rows: Cohort
    """The episodes that are fitted to, in order."""
    history: Cohort
    """The earlier ones, but for those that raised an alarm or may lack records."""
    steps: list[int]
    """The times at which the level of the history may have changed."""
    everything: Cohort
    share_in_holes: float
    """The share of the span's episodes that are left out because they may lack records."""

    @classmethod
    def of(
        cls,
        state: MonitorState,
        kept: KeptResults,
        start: int,
        holes: Sequence[Hole],
        settings: Config,
        *,
        keeps_luck: bool,
    ) -> Self:
        """Choose the results from a time on, under the version in use and in the alarm's subgroup.

        Those between an alarm's change and the alarm itself were picked out for looking wrong, so they are
        left out unless it `keeps_luck`.
        """
        assessment = Assessment(state, kept, settings.zone, settings.min_cell, max(start, kept.whole_from))
        subgroup, is_member = assessment.alarms_group()
        opened = kept.rows.opened
        raised_an_alarm = np.zeros(len(opened), np.bool_)
        for alarm in state.totals.alarms:
            change = whole_seconds(to_micros(alarm.change_time, UTC))
            raised_an_alarm |= (opened >= change) & (opened <= to_micros(alarm.time, UTC))
        _, is_in_hole = in_holes(kept.rows, holes, Rules.of(state.config))

        is_in_span = assessment.stretches.whole & ~kept.rows.is_label & (keeps_luck | ~raised_an_alarm)
        share_in_holes = float(is_in_hole[is_in_span].mean()) if is_in_span.any() else 0.0
        is_in_span &= ~is_in_hole
        everything = Cohort.of(kept, state.config, covariates=True).among(is_member & ~kept.rows.is_label)
        first = int(opened[is_in_span].min(initial=opened.max() + 1))
        is_earlier = (opened < first) & (opened >= max(first - _HISTORY, kept.whole_from))
        return cls(
            start=start,
            subgroup=subgroup,
            figures=assessment.figures,
            is_in_span=is_in_span,
            is_member=is_member,
            rows=everything.among(is_in_span).in_order(),
            history=everything.among(is_earlier & ~raised_an_alarm & ~is_in_hole),
            steps=_known_steps(assessment),
            everything=everything,
            share_in_holes=share_in_holes,
        )

    @cached_property
    def doubt(self) -> float:
        """The share by which the predicted outcomes may be out, because of treatment under later scores."""
        sums = LevelSums.of(self.rows)
        return sums.doubt / sums.predicted


def has_enough_outcomes(rows: Cohort, min_cell: int) -> bool:
    """Say whether enough untreated patients had the outcome for a line to be fitted, and enough did not."""
    outcomes = rows.outcome.sum()
    return bool(min(outcomes, rows.is_seen.sum() - outcomes) >= max(FEWEST_OUTCOMES, min_cell))


def default_start(state: MonitorState, status: OwnStatus, score_history: ScoreHistory) -> int:
    """Begin after the alarm, or after its change if that has passed, or else at the last restart.

    The last twelve months are taken instead if they are what is wrong, or if the scores have changed since
    the restart.
    """
    if state.cycle and state.cycle.alarm:
        alarm = state.totals.alarms[-1]
        end = state.end_of(alarm)
        return (end.time if end and end.has_passed else to_micros(alarm.time, UTC)) + SECOND
    if state.began is None or state.start is None:
        return LONG_AGO
    overall = status.levels[0] if status.levels else None
    if overall and overall.whole and overall.recent:
        first_day = to_micros(overall.whole.start, UTC) // DAY
        year_began = to_micros(overall.recent.start, UTC)
        if another_model(score_history, first_day, state.totals.newest // DAY):
            return max(year_began, state.start) if state.follows_quiet_period else state.began
        if overall.off and overall.recent.start > overall.whole.start:
            return year_began
    return state.began


def another_model(score_history: ScoreHistory, first: int, last: int) -> Coincidence | None:
    """Look for a sign that the scores from the day `first` to the day `last` are not all one model's."""
    days = score_history.days(first - HISTORY_DAYS // 2, last + 1)
    if not days:
        return None
    for day, version in reversed(version_changes(days)):
        if days.first + day > first:
            return VersionBegan(version, days.first + day)
    for shift in reversed(find_shifts(days)):
        is_stuck = shift.sign == "stuck" and days.first + (shift.end or last) > first
        is_long = (shift.end or len(days.histogram)) - shift.start > _LONG_SHIFT_DAYS
        is_late = days.first + shift.start > first + _LATE_SHIFT_DAYS
        if is_stuck or (is_long and is_late):
            return describe_shift(shift, days)
    return None


def _known_steps(assessment: Assessment) -> list[int]:
    """List the times of alarms' changes and of their ends, of restarts, and of new versions."""
    state = assessment.state
    steps = [to_micros(alarm.change_time, UTC) for alarm in state.totals.alarms]
    steps += [end.time for end in map(state.end_of, state.totals.alarms) if end and end.has_passed]
    steps += [interruption.through for interruption in assessment.kept.interruptions]
    versions = assessment.versions
    began = np.full(len(versions.names) or 1, NEVER)
    np.minimum.at(began, versions.places, versions.opened)
    return [*steps, state.began or LONG_AGO, *np.sort(began)[-_MOST_VERSIONS:].tolist()]
