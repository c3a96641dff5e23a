"""The warnings that scores give by themselves: `not_watched`, `versions_mixed` and `scores_shifted`.

The score history counts deaths too, so their warning is found with these.
"""

import numpy as np
from scipy.special import expit

from calwatch.config import MonitorConfig
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import match_key
from calwatch.events.times import DAY, HOUR, LONG_AGO
from calwatch.feeds.activity import heard
from calwatch.feeds.profiles import FeedProfile
from calwatch.feeds.stops.daily import model_has_stopped
from calwatch.feeds.stops.shares import start_of_collapse
from calwatch.findings.warnings import (
    ColumnBlank,
    Finding,
    LabelsShifted,
    MedianShifted,
    ModelSilent,
    ScoresShifted,
    ScoresStuck,
    SpreadShifted,
)
from calwatch.monitoring.scores.deaths import judge_deaths
from calwatch.monitoring.scores.history import BINS, EDGES, DailyScores, ScoreHistory, quantiles
from calwatch.monitoring.scores.mixing.judging import mixed_versions
from calwatch.monitoring.scores.shifts import ScoreShift, find_shifts

HISTORY_DAYS = 420
"""What is usual for a model is taken from so many days of its scores, which is well over a year."""

# A column that has never been filled is reported after so many scores.
_FEWEST_BLANK = 20
# A model's silence, or a blank column, is reported only if the scores that show it are of so many patients.
_FEWEST_PATIENTS = 10
# A column of `where` is seldom blank, so one that has never been filled is reported after fewer patients.
_FEWEST_WITH_NO_COHORT = 3


def judge_scores(
    score_history: ScoreHistory,
    rules: Rules,
    predictions: FeedProfile,
    now: int,
    restarted_at: int = LONG_AGO,
) -> list[Finding]:
    """The warnings that stand when the predictions feed's clock is at `now`.

    A restart accepts the shifts before it as meant, so those before `restarted_at` give no warning. Stuck
    scores are never accepted.
    """
    if now == LONG_AGO:
        return []
    today = now // DAY
    last_day = score_history.last_scored(today + 1)
    if last_day is None:
        return []
    days = score_history.days(last_day - HISTORY_DAYS, min(last_day + 1, today))
    if days is None:
        return []
    found = (
        _silent_model(days, last_day, rules, predictions, now),
        _blank_column(days, rules.monitor),
        mixed_versions(days),
        _standing_shift(days, restarted_at),
        judge_deaths(score_history, rules, today),
    )
    return [finding for finding in found if finding]


def last_day_of_ended_scores(score_history: ScoreHistory, rules: Rules, now: int) -> int | None:
    """Return the day of the model's last score if it has been silent for longer than it ever is, else None.

    Unlike `not_watched` this counts every day, even those on which the whole feed was silent. That is no
    warning, since files end somewhere and `--as-of` is often set later, but the verdict must say so.
    """
    last_day = None if now == LONG_AGO else score_history.last_scored(now // DAY + 1)
    if last_day is None:
        return None
    silent_days = (now - rules.grace) // DAY - last_day - 1
    days = score_history.days(last_day - HISTORY_DAYS, last_day + 1) if silent_days > 0 else None
    return last_day if days is not None and model_has_stopped(days.scores, silent_days) else None


def _silent_model(
    days: DailyScores, last_day: int, rules: Rules, predictions: FeedProfile, now: int
) -> ModelSilent | None:
    """Only days on which the feed was heard count. If the whole feed is silent, `feed_stalled` says so."""
    heard_hours, _ = heard(predictions.producers.values(), now)
    heard_days = np.unique(heard_hours * HOUR // DAY)
    first_incomplete_day = (now - rules.grace) // DAY
    silent_days = np.count_nonzero((heard_days > last_day) & (heard_days < first_incomplete_day))
    if days.patients.since(0) < _FEWEST_PATIENTS or not model_has_stopped(days.scores, int(silent_days)):
        return None
    return ModelSilent(since_day=last_day, usual_scores_per_day=float(days.scores.mean()))


def _blank_column(days: DailyScores, monitor: MonitorConfig) -> ColumnBlank | None:
    """Find a column that every episode needs, and that the scores have stopped bringing.

    It shows in the scores at once, and in the episodes' fates only when their windows have passed.
    """
    covariates = [covariate.name for covariate in monitor.covariates]
    needed = [*covariates, *monitor.where]
    incomplete = days.tally("incomplete")
    for name in monitor.where:
        is_absent = (days.tally(f"missing:{match_key(name)}") == days.scores).all()
        if is_absent and days.patients.since(0) >= _FEWEST_WITH_NO_COHORT:
            return ColumnBlank(since_day=days.first, column=name, read_by="where", was_ever_filled=False)
    start = start_of_collapse(days.scores - incomplete, days.scores, _FEWEST_BLANK)
    if start is None or days.patients.since(start) < _FEWEST_PATIENTS:
        return None
    blanks = {name: int(days.tally(f"missing:{match_key(name)}")[start:].sum()) for name in needed}
    # Scores that were counted under earlier settings may have lacked a column which is no longer needed.
    if 2 * sum(blanks.values()) <= incomplete[start:].sum():
        return None
    column = max(needed, key=lambda name: blanks[name])
    return ColumnBlank(
        since_day=days.first + start,
        column=column,
        read_by="covariates" if column in covariates else "where",
        was_ever_filled=start > 0,
    )


def _standing_shift(days: DailyScores, restarted_at: int) -> ScoresShifted | None:
    shifts = find_shifts(days)
    if not shifts or shifts[-1].end is not None:
        return None
    shift = shifts[-1]
    is_accepted = shift.sign != "stuck" and (days.first + shift.start) * DAY <= restarted_at
    return None if is_accepted else describe_shift(shift, days)


def describe_shift(shift: ScoreShift, days: DailyScores) -> ScoresShifted:
    """Reduce the histograms on the two sides of a shift to the few figures that show it."""
    day = days.first + shift.start
    shares_before = shift.before / shift.before.sum()
    shares_after = shift.after / shift.after.sum()
    # Labels fall in the two outer bins alone.
    if not (shift.before + shift.after)[1:-1].any():
        return LabelsShifted(since_day=day, share_before=shares_before[-1], share_after=shares_after[-1])
    if shift.sign == "stuck":
        fullest = int((shares_after - shares_before).argmax())
        return ScoresStuck(
            since_day=day,
            risk=_risk_of_bin(fullest),
            share_before=shares_before[fullest],
            share_after=shares_after[fullest],
        )
    low_before, median_before, high_before = quantiles(shift.before, [0.1, 0.5, 0.9])
    low_after, median_after, high_after = quantiles(shift.after, [0.1, 0.5, 0.9])
    if shift.sign == "level":
        return MedianShifted(since_day=day, median_before=median_before, median_after=median_after)
    return SpreadShifted(
        since_day=day, range_before=(low_before, high_before), range_after=(low_after, high_after)
    )


def _risk_of_bin(number: int) -> float:
    if number == 0:
        return 0.0
    if number == BINS - 1:
        return 1.0
    return float(expit(EDGES[number : number + 2].mean()))
