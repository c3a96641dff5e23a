"""A correction for a model's risks, or the reason why none can be trusted."""

from dataclasses import replace
from datetime import UTC
from typing import NamedTuple, NoReturn

import numpy as np
from scipy.special import expit, logit

from calwatch.charts.sample import Floats
from calwatch.config import Config
from calwatch.errors import InputError
from calwatch.events.assessment import Recalibration
from calwatch.events.output import Measure
from calwatch.events.risks import bounded
from calwatch.events.status import RiskBand
from calwatch.events.times import DAY, LONG_AGO, SECOND, format_time, to_micros
from calwatch.findings.coincidences import Coincidence, VersionBegan
from calwatch.monitoring.levels.assessment import HIDDEN, LABELS, SELECTION_BIAS, Assessment
from calwatch.monitoring.monitor import RunningMonitor
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.scores.intervals import version_changes
from calwatch.monitoring.scores.judging import HISTORY_DAYS, describe_shift
from calwatch.monitoring.scores.shifts import find_shifts
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.status import OwnStatus
from calwatch.results import KeptResults
from calwatch.review.cohort import Cohort
from calwatch.review.curve import RiskCurve
from calwatch.review.intervals import Z95, around, measure
from calwatch.review.ratios import level_of
from calwatch.wording.feeds.circumstances import coincidence_in_words
from calwatch.wording.phrases import Subject

# With this many, the level's standard error is about a tenth.
_FEWEST_OUTCOMES = 100
# No correction is given for a slope below this, or with more than this share of the outcomes in blind spots.
_FLATTEST = 0.2
_MOST_BLIND = 0.5
# The slope stays 1 unless it is more than this many standard errors away.
_FAR_SLOPE = 3.0
# A shift in the scores suggests another model if it lasts more days than the first of these, and begins more
# days into the cohort than the second. A day or two of a busy ward's own swings is no other model.
_LONG_SHIFT_DAYS = 14
_LATE_SHIFT_DAYS = 7


class _FittedLine(NamedTuple):
    """A line from a model's log odds to the corrected ones."""

    theta: Floats
    """The intercept and the slope."""
    covariance: Floats

    def applied(self, risk: Floats) -> Floats:
        corrected: Floats = expit(self.theta @ _terms(risk))
        return corrected

    def example(self, risk: float) -> Measure:
        """Return what one risk becomes, with its 95% interval."""
        z = _terms(np.array([risk]))[:, 0]
        log_odds = around(float(self.theta @ z), float(z @ self.covariance @ z))
        return measure(*map(float, expit([log_odds.value, log_odds.low, log_odds.high])))


def recalibrate(
    running: RunningMonitor,
    kept: KeptResults,
    score_history: ScoreHistory,
    since: int | None,
    settings: Config,
) -> Recalibration:
    """Fit a correction for the risks of a monitor's model, or raise an `InputError` that says why not.

    It is fitted to the results from `since` on, under the version in use. With no such time, they are those
    that the verdict is about. If the alarm names a subgroup, the correction is for that alone.
    """
    state = running.state
    config = state.config
    min_cell = settings.min_cell
    status = running.status(running.assess(kept))

    def decline(reason: str) -> NoReturn:
        raise InputError(f"monitor {config.name!r} cannot be recalibrated: {reason}")

    # 1. The monitor must be of a kind that can be corrected.
    if state.has_labels:
        decline(LABELS)
    if config.assumption != "exchangeability":
        decline(SELECTION_BIAS)
    if any(notice.kind == "treatment_timing" for notice in status.findings):
        decline(
            "fixed follow-up does not suit when its patients are treated; see the warning treatment_timing"
        )

    # 2. Its patients must be enough, scored by one model, and not mostly in blind spots.
    if since is None:
        since = _default_start(state, status, score_history)
    subgroup = None
    is_wanted = np.zeros(len(kept.rows), np.bool_)
    if state.can_be_assessed and len(kept.rows):
        assessment = Assessment(state, kept, settings.zone, min_cell, max(since, kept.whole_from))
        subgroup, members = assessment.alarms_group()
        is_wanted = assessment.stretches.whole & members & ~kept.rows.is_label
    rows = Cohort.of(kept, config, covariates=True).among(is_wanted).in_order()
    if min(rows.outcome.sum(), rows.is_seen.sum() - rows.outcome.sum()) < max(_FEWEST_OUTCOMES, min_cell):
        start = "" if since == LONG_AGO else f" since {format_time(since)}"
        decline(
            f"it takes {_FEWEST_OUTCOMES} untreated patients with the outcome, and as many without{start}"
        )
    if other := _another_model(score_history, int(rows.opened[0]) // DAY, int(rows.opened[-1]) // DAY):
        change = coincidence_in_words(other, Subject(config))
        decline(f"its scores are not all of one kind. {change} Give a later time with --from")
    blind = [band for band in status.bands if band.blind]
    if _outcomes_predicted_in(blind, rows) > _MOST_BLIND * rows.risk.sum():
        decline("most of the outcomes that it predicts are in blind spots, where almost everyone is treated")

    # 3. A line must fit them all, and a trial line must fit the first two thirds.
    cut = 2 * len(rows) // 3
    held_out = rows[cut:]
    line = _line(rows)
    trial = _line(rows[:cut])
    judge = RiskCurve.flexible(held_out, labels=False)
    level = level_of(rows, min_cell)
    held_out_level = level_of(held_out, min_cell)
    if not (line and trial and judge and level and held_out_level):
        decline(HIDDEN)
    if line.theta[1] < _FLATTEST or np.ptp(rows.risk) == 0:
        decline(
            "its scores hardly tell patients apart any more, which no correction mends; it needs retraining"
        )

    # 4. The trial line must improve the last third.
    corrected = replace(held_out, risk=trial.applied(held_out.risk), last=trial.applied(held_out.last))
    gain, gain_variance = _brier_gain(judge, held_out.risk, corrected.risk)
    corrected_level = None if gain <= 0 else level_of(corrected, min_cell)
    if corrected_level is None:
        decline("a correction fitted to the first two thirds of its patients did no better on the last third")

    examples = [float(f"{risk:.2g}") for risk in np.quantile(rows.risk, (0.1, 0.5, 0.9)).clip(0.001, 0.99)]
    cautions = [
        f"Almost everyone in the band {band.name} is treated, so it is a guess there." for band in blind
    ]
    if status.raised_alarm and level.start <= status.raised_alarm.time:
        cautions.append(
            "It is fitted partly to the patients who raised the alarm, so it probably overcorrects. "
            f"Fit it again once {_FEWEST_OUTCOMES} outcomes have come since the alarm."
        )
    if gain < Z95 * gain_variance**0.5:
        cautions.append("Its held-out gain may be chance.")
    if state.charting.uses_later_scores:
        cautions.append(
            "It is fitted to each episode's first score, and assumes that later ones are as wrong."
        )
    return Recalibration(
        monitor=config.name,
        subgroup=subgroup,
        intercept=around(line.theta[0], line.covariance[0, 0]),
        slope=around(line.theta[1], line.covariance[1, 1]),
        fitted_on=level,
        held_out=held_out_level,
        held_out_corrected=corrected_level,
        brier_gain=around(gain, gain_variance),
        examples=[(risk, line.example(risk)) for risk in dict.fromkeys(examples)],
        cautions=cautions,
    )


def _default_start(state: MonitorState, status: OwnStatus, score_history: ScoreHistory) -> int:
    """Begin where the alarm says, or else at the last restart.

    The last twelve months are taken instead if they are what is wrong, or if the scores have changed since
    the restart.
    """
    if state.cycle and state.cycle.alarm:
        return _start_for_alarm(state, status)
    if state.began is None or state.start is None:
        return LONG_AGO
    overall = status.levels[0] if status.levels else None
    if overall and overall.whole and overall.recent:
        first_day = to_micros(overall.whole.start, UTC) // DAY
        year_began = to_micros(overall.recent.start, UTC)
        if _another_model(score_history, first_day, state.totals.newest // DAY):
            return max(year_began, state.start) if state.follows_quiet_period else state.began
        if overall.off and overall.recent.start > overall.whole.start:
            return year_began
    return state.began


def _start_for_alarm(state: MonitorState, status: OwnStatus) -> int:
    """Begin after a change that has passed, or else after the alarm if that leaves enough outcomes to fit.

    Until then it takes the episodes that raised the alarm too, and they overstate the change.
    """
    alarm = state.totals.alarms[-1]
    end = state.end_of(alarm)
    if end and end.has_passed:
        return end.time + SECOND
    levels = status.alarm_levels.get(alarm.alarm_id)
    later = levels.after_alarm if levels else None
    if later and min(later.observed, later.episodes - later.observed) >= _FEWEST_OUTCOMES:
        return to_micros(later.start, UTC)
    return state.split


def _outcomes_predicted_in(bands: list[RiskBand], rows: Cohort) -> float:
    """Sum the risks that fall in these bands."""
    return float(sum(rows.risk[(rows.risk >= band.lower) & (rows.risk < band.upper)].sum() for band in bands))


def _brier_gain(judge: RiskCurve, risk: Floats, corrected: Floats) -> tuple[float, float]:
    """Return how much the corrected risks lower the Brier score, and the variance of that.

    Outcomes that treatment has hidden are completed by `judge`, a curve fitted to the same patients.
    """
    gains = (judge.completed - risk) ** 2 - (judge.completed - corrected) ** 2
    # The completed outcomes share the curve's error.
    by_theta = judge.z @ (2 * (corrected - risk) * judge.risk * (1 - judge.risk)) / len(gains)
    variance = max(float(gains.var()) / len(gains), float(by_theta @ judge.covariance @ by_theta))
    return float(gains.mean()), variance


def _another_model(score_history: ScoreHistory, first: int, last: int) -> Coincidence | None:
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


def _terms(risk: Floats) -> Floats:
    """Return the rows (1, logit risk)."""
    return np.array([np.ones(len(risk)), logit(bounded(risk))])


def _line(rows: Cohort) -> _FittedLine | None:
    """Fit the intercept and slope that suit everybody. Returns None if no fit converges.

    They are fitted to the outcomes that a flexible curve completes, since the untreated alone have lower
    scores and other covariates. The covariance is that of a line among the untreated.
    """
    first = _terms(rows.risk)
    last = _terms(rows.last)
    free = RiskCurve.fit(rows, first, last)
    curve = RiskCurve.flexible(rows, labels=False)
    if not (free and curve):
        return None
    everybody = replace(rows, outcome=curve.completed, hidden=np.zeros(len(rows)))
    if (free.theta[1] - 1) ** 2 > _FAR_SLOPE**2 * free.covariance[1, 1]:
        line = RiskCurve.fit(everybody, first, first)
        return _FittedLine(line.theta, free.covariance) if line else None
    # The slope stays 1, so the model's log odds are an offset and only the intercept is fitted.
    line = RiskCurve.fit(everybody, first[:1], first[:1], (first[1], first[1]))
    among_untreated = RiskCurve.fit(rows, first[:1], last[:1], (first[1], last[1]))
    if not (line and among_untreated):
        return None
    return _FittedLine(np.append(line.theta, 1), np.pad(among_untreated.covariance, (0, 1)))
