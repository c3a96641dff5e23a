"""A correction for a model's risks, or the reason why none can be trusted."""

from dataclasses import replace
from typing import NoReturn

import numpy as np
from scipy.special import expit, logit

from calwatch.charts.sample import Floats
from calwatch.errors import InputError
from calwatch.events.assessment import Measure, Recalibration
from calwatch.events.times import DAY, LONG_AGO, NEVER, format_time
from calwatch.findings.coincidences import Coincidence, VersionBegan
from calwatch.monitoring.levels.assessment import HIDDEN, LABELS, SELECTION_BIAS, cohort_of
from calwatch.monitoring.levels.cohort import Cohort
from calwatch.monitoring.levels.curve import RiskCurve
from calwatch.monitoring.levels.measures import measure
from calwatch.monitoring.levels.ratios import Z95, level_of
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.scores.intervals import version_changes
from calwatch.monitoring.scores.judging import HISTORY_DAYS, describe_shift
from calwatch.monitoring.scores.shifts import find_shifts
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.status import OwnStatus
from calwatch.wording.alarms import coincidence_in_words
from calwatch.wording.phrases import Subject

# With this many, the level's standard error is about a tenth.
_FEWEST_OUTCOMES = 100
_LOWEST_RISK, _FLATTEST, _MOST_BLIND = 1e-4, 0.2, 0.5
_FAR_SLOPE = 3.0


def recalibrate(
    state: MonitorState, status: OwnStatus, score_history: ScoreHistory, since: int | None, min_cell: int
) -> Recalibration:
    """From `since`, or else from the raised alarm's change, or else from the start of the baseline."""
    config, alarm = (
        state.config if state.outdated else state.grouped,
        state.cycle.alarm if state.cycle else None,
    )

    def decline(reason: str) -> NoReturn:
        raise InputError(f"monitor {config.name!r} cannot be recalibrated: {reason}")

    if state.has_labels or config.assumption != "exchangeability":
        decline(LABELS if state.has_labels else SELECTION_BIAS)
    if any(notice.kind == "treatment_timing" for notice in status.findings):
        decline(
            "fixed follow-up does not suit when its patients are treated; see the warning treatment_timing"
        )
    if since is None:
        since = state.split if alarm else state.start or LONG_AGO
    cohort, whole_after = cohort_of(state, covariates=True)
    subgroup = alarm.subgroup if alarm else None
    rows = cohort.between(max(since, whole_after + 1), NEVER).within(subgroup)
    if min(rows.outcome.sum(), rows.is_seen.sum() - rows.outcome.sum()) < max(_FEWEST_OUTCOMES, min_cell):
        start = "" if since == LONG_AGO else f" since {format_time(since)}"
        decline(
            f"it takes {_FEWEST_OUTCOMES} untreated patients with the outcome, and as many without{start}"
        )
    if other := _another_model(score_history, int(rows.opened[0]) // DAY, int(rows.opened[-1]) // DAY):
        change = coincidence_in_words(other, Subject(config))
        decline(f"its scores are not all of one kind. {change} Give a later time with --from")
    blind = [band for band in status.bands if band.blind]
    unseen = sum(rows.risk[(rows.risk >= band.lower) & (rows.risk < band.upper)].sum() for band in blind)
    if unseen > _MOST_BLIND * rows.risk.sum():
        decline("most of the outcomes that it predicts are in blind spots, where almost everyone is treated")

    cut = 2 * len(rows) // 3
    held_out, whole, trial = rows[cut:], _line(rows), _line(rows[:cut])
    judge = RiskCurve.flexible(held_out, labels=False)
    levels = [level_of(each, min_cell) for each in (rows, held_out)]
    if not (whole and trial and judge and levels[0] and levels[1]):
        decline(HIDDEN)
    if whole[0][1] < _FLATTEST or np.ptp(rows.risk) == 0:
        decline(
            "its scores hardly tell patients apart any more, which no correction mends; it needs retraining"
        )
    corrected = replace(
        held_out, risk=_corrected(trial[0], held_out.risk), last=_corrected(trial[0], held_out.last)
    )
    gains = (judge.completed - held_out.risk) ** 2 - (judge.completed - corrected.risk) ** 2
    # The completed outcomes share the curve's error.
    by_theta = judge.z @ (2 * (corrected.risk - held_out.risk) * judge.risk * (1 - judge.risk)) / len(gains)
    variance = max(float(gains.var()) / len(gains), float(by_theta @ judge.covariance @ by_theta))
    if gains.mean() <= 0 or not (after := level_of(corrected, min_cell)):
        decline("a correction fitted to the first two thirds of its patients did no better on the last third")

    theta, covariance = whole
    examples = [float(f"{risk:.2g}") for risk in np.quantile(rows.risk, (0.1, 0.5, 0.9)).clip(0.001, 0.99)]
    cautions = [
        f"Almost everyone in the band {band.name} is treated, so it is a guess there." for band in blind
    ]
    if gains.mean() < Z95 * variance**0.5:
        cautions.append("Its held-out gain may be chance.")
    if config.batch_length:
        cautions.append(
            "It is fitted to each episode's first score, and assumes that later ones are as wrong."
        )
    return Recalibration(
        monitor=config.name,
        subgroup=None if subgroup is None else config.subgroups[subgroup].name,
        intercept=_around(theta[0], covariance[0, 0]),
        slope=_around(theta[1], covariance[1, 1]),
        fitted_on=levels[0],
        held_out=levels[1],
        held_out_corrected=after,
        brier_gain=_around(float(gains.mean()), variance),
        examples=[(risk, _example(theta, covariance, risk)) for risk in dict.fromkeys(examples)],
        cautions=cautions,
    )


def _another_model(score_history: ScoreHistory, first: int, last: int) -> Coincidence | None:
    if not (days := score_history.days(first - HISTORY_DAYS // 2, last + 1)):
        return None
    for day, version in reversed(version_changes(days)):
        if days.first + day > first:
            return VersionBegan(version, days.first + day)
    for shift in reversed(find_shifts(days)):
        # A day or two of a busy ward's own swings is no other model.
        is_long = (shift.end or len(days.histogram)) - shift.start > 14
        if (shift.sign == "stuck" and days.first + (shift.end or last) > first) or (
            is_long and days.first + shift.start > first + 7
        ):
            return describe_shift(shift, days)
    return None


def _terms(risk: Floats) -> Floats:
    return np.array([np.ones(len(risk)), logit(risk.clip(_LOWEST_RISK, 1 - _LOWEST_RISK))])


def _corrected(theta: Floats, risk: Floats) -> Floats:
    corrected: Floats = expit(theta @ _terms(risk))
    return corrected


def _line(rows: Cohort) -> tuple[Floats, Floats] | None:
    """The intercept and slope that suit everybody, and their covariance.

    They are fitted to the outcomes that a flexible curve completes, since the untreated alone have lower
    scores and other covariates. The covariance is that of a line among the untreated.
    """
    first, last = _terms(rows.risk), _terms(rows.last)
    free, curve = RiskCurve.fit(rows, first, last), RiskCurve.flexible(rows, labels=False)
    if not (free and curve):
        return None
    everybody = replace(rows, outcome=curve.completed, hidden=np.zeros(len(rows)))
    if (free.theta[1] - 1) ** 2 > _FAR_SLOPE**2 * free.covariance[1, 1]:
        line = RiskCurve.fit(everybody, first, first)
        return (line.theta, free.covariance) if line else None
    line = RiskCurve.fit(everybody, first[:1], first[:1], (first[1], first[1]))
    among_untreated = RiskCurve.fit(rows, first[:1], last[:1], (first[1], last[1]))
    if not (line and among_untreated):
        return None
    return np.append(line.theta, 1), np.pad(among_untreated.covariance, (0, 1))


def _around(value: float, variance: float) -> Measure:
    error = Z95 * variance**0.5
    return measure(value, value - error, value + error)


def _example(theta: Floats, covariance: Floats, risk: float) -> Measure:
    z = _terms(np.array([risk]))[:, 0]
    log_odds = _around(float(theta @ z), float(z @ covariance @ z))
    return measure(*map(float, expit([log_odds.value, log_odds.low, log_odds.high])))
