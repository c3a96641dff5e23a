"""What a calibration alarm finds: its id, when the change was, how large it is and what else moved."""

from collections.abc import Callable
from datetime import UTC, datetime

from calwatch.charts.calibration.describe import expected_outcomes, fit_line
from calwatch.charts.life import ChartLife
from calwatch.charts.sample import Sample
from calwatch.config import ChartSettings, MonitorConfig
from calwatch.events.alarms import Alarm, Calibration, alarm_id
from calwatch.events.assessment import Level
from calwatch.events.times import from_micros, to_micros, whole_seconds
from calwatch.findings.alarms import CalibrationChanged
from calwatch.findings.sizes import ErrorSize, Size, UnknownSize, is_flatter, reveals_small_count
from calwatch.monitoring.charting import charting_of
from calwatch.monitoring.figures import ChartSums
from calwatch.monitoring.holes.account import ReadCounts
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.verdicts.coincidences import circumstances_of
from calwatch.monitoring.verdicts.overstatement import shrunk
from calwatch.results import KeptResults
from calwatch.review.cohort import Cohort
from calwatch.review.groups import members_of
from calwatch.review.ratios import level_of

ReadResults = Callable[[int], KeptResults]
"""Returns a monitor's results that opened from a time on, and perhaps earlier ones too."""


def describe_change(
    state: MonitorState,
    score_history: ScoreHistory,
    results: ReadResults,
    counts: ReadCounts,
    n: int,
    time: datetime,
    min_cell: int,
    *,
    is_mistimed: bool,
) -> CalibrationChanged:
    """Describe the alarm that the chart's last batch raised.

    `n` is the number of monitored episodes up to the alarm, counted through restarts, and `time` its time.
    """
    assert state.cycle and state.cycle.alarm
    figures = _figures(state, n, time, min_cell)
    level = _level_since_change(state, results, time, state.cycle.alarm.subgroup, min_cell)
    size = size_of_alarm(figures, level, state.config, min_cell)
    return CalibrationChanged(
        figures=figures,
        size=shrunk(size, figures) if state.cycle.shrinks_alarms else size,
        is_mistimed=is_mistimed,
        circumstances=circumstances_of(figures, state, score_history, counts, to_micros(time, UTC)),
    )


def size_of_alarm(alarm: Alarm, level: Level | None, config: MonitorConfig, min_cell: int) -> Size:
    """How wrong the model has been since an alarm's change.

    It goes by `level`, the outcomes since the change against the model's own risks, if that is known.
    Otherwise it compares them with the cases that the calibration before the change would have given.
    """
    charting = charting_of(config)
    if level and max(level.observed, level.predicted) < charting.fewest_cases_for_a_level:
        level = None
    if level:
        size = ErrorSize.of_level(level, alarm.subgroup, min_cell)
        size = size.model_copy(update={"start": alarm.change_time})
    elif alarm.observed is not None and alarm.expected:
        episodes = alarm.episodes if charting.counts_cases_among_episodes else None
        size = ErrorSize(
            subgroup=alarm.subgroup,
            start=alarm.change_time,
            end=alarm.time,
            observed=alarm.observed,
            expected=alarm.expected,
            against="usual",
            is_small=reveals_small_count(alarm.observed, episodes, min_cell),
        )
    else:
        return UnknownSize(subgroup=alarm.subgroup, start=alarm.change_time)
    if size.severity == "low" and is_flatter(alarm.before.slope, alarm.after.slope):
        return size.model_copy(update={"ranks_worse": True})
    return size


def _figures(state: MonitorState, n: int, time: datetime, min_cell: int) -> Alarm:
    """The alarm's record, with everything but its sentences."""
    config = state.grouped
    cycle = state.cycle
    assert cycle and cycle.alarm and cycle.episodes and cycle.change is not None
    assert cycle.change_time is not None
    rows = cycle.episodes
    subgroup = cycle.alarm.subgroup
    figures = state.figures(min_cell)
    alarm = Alarm(
        alarm_id=alarm_id("calibration", config.name, config.model, state.period, n, cycle.digest()),
        monitor=config.name,
        model=config.model,
        period=state.period,
        n=n,
        time=time,
        chart=cycle.alarm.chart,
        statistic=cycle.alarm.statistic,
        limit=cycle.alarm.limit,
        change_time=from_micros(cycle.change_time),
        summary="",
        subgroup=None if subgroup is None else config.subgroups[subgroup].name,
        before=Calibration(),
        after=Calibration(),
    )
    after = rows[cycle.change :].within(subgroup)
    if _holds_the_change(cycle):
        alarm = alarm.model_copy(update={"after": _fitted_calibration(after, figures)})
    if from_days := cycle.forgotten_change():
        sums, expected = from_days
    else:
        before = rows[: cycle.change].within(subgroup)
        calibration = _stated_calibration(cycle.settings) or _fitted_calibration(before, figures)
        alarm = alarm.model_copy(update={"before": calibration})
        sums = figures.sums(after)
        expected = _expected(cycle.settings, rows, cycle.change, subgroup) if figures.counts(sums) else None
    counts = figures.counts(sums)
    if not counts:
        return alarm
    return alarm.model_copy(update={**counts, "expected": expected and round(expected, 3)})


def _expected(settings: ChartSettings, rows: Sample, change: int, subgroup: int | None) -> float:
    """The outcomes to expect from the row `change` on, by the calibration of the rows before it."""
    expected = expected_outcomes(settings, rows, before=change)[change:]
    if subgroup is not None:
        expected = expected[rows.subgroups[change:, subgroup]]
    return float(expected.sum())


def _holds_the_change(cycle: ChartLife) -> bool:
    """Whether the chart still holds every row since the alarm's change."""
    return bool(cycle.change) or cycle.change_time == cycle.start


def _level_since_change(
    state: MonitorState, results: ReadResults, time: datetime, subgroup: int | None, min_cell: int
) -> Level | None:
    """The level from the change up to the alarm's `time`, whatever later episodes the monitor has had."""
    cycle = state.cycle
    assert cycle and cycle.episodes and cycle.change_time is not None
    if state.has_labels or state.config.assumption != "exchangeability":
        return None

    start = whole_seconds(min(int(cycle.episodes.time[0]), cycle.change_time))

    def from_results() -> Cohort:
        """The rows before the change are read too, since they show when in a window the outcomes come."""
        rows = results(start).rows
        through = to_micros(time, UTC)
        rows = rows[(rows.opened >= start) & (rows.opened <= through) & ~rows.is_label]
        is_since_change = rows.opened >= state.split
        if subgroup is not None:
            is_since_change &= members_of(rows, state.grouped.subgroups[subgroup])
        return Cohort.of(KeptResults(rows, through=through), state.config).among(is_since_change)

    if not _holds_the_change(cycle):
        return level_of(from_results(), min_cell)
    cohort = state.charting.cohort_at_alarm(cycle.episodes[cycle.change :], subgroup, from_results)
    return level_of(cohort, min_cell)


def _stated_calibration(settings: ChartSettings) -> Calibration | None:
    """The configured `known` line, unless covariates or labels make it unlike a line that is fitted."""
    known = settings.known
    if known is None or any(known.covariates) or settings.prediction == "label":
        return None
    return Calibration(intercept=known.intercept, slope=known.slope)


def _fitted_calibration(rows: Sample, figures: ChartSums) -> Calibration:
    """The calibration line of these rows or, for a classifier, its predictive values."""
    if rows.episode_count < figures.min_cell or not rows.has_follow_up:
        return Calibration()
    if figures.labels:
        rates = {point.risk: point.rate for point in figures.curve(rows)}
        negative = round(1 - rates[0], 6) if 0 in rates else None
        return Calibration(positive_predictive_value=rates.get(1), negative_predictive_value=negative)
    line = fit_line(rows)
    assert line is not None, "there are episodes"
    slope = None if line.slope is None else round(line.slope, 4)
    return Calibration(intercept=round(line.intercept, 4), slope=slope)
