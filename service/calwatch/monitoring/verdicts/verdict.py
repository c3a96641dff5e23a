"""From a monitor's status to the worst that is known of it, and what to do next."""

from calwatch.config import MonitorConfig
from calwatch.events.alarms import Alarm, Severity
from calwatch.events.assessment import Level, Levels, Verdict
from calwatch.events.status import MonitorStatus, Notice, WarningKind
from calwatch.monitoring.verdicts.sentences import STUCK, Size, Wording, times

_FROM_THE_START = "It differs from the stated calibration, and may have done so from the start."
_MISTIMED = (
    "Its fixed follow-up does not suit when these patients are treated, which alone can cause this: "
    "see the warning treatment_timing."
)
_CARRIED = "It was raised under earlier settings, and stands until the monitor is restarted again."
_NOTHING_ELSE = "Nothing else was seen to move at that time."
_ORDER_OF_MAGNITUDE = 10
_SEVERITIES: tuple[Severity | None, ...] = ("high", "moderate", "low", None)


def whom(config: MonitorConfig) -> str:
    return config.owner or "the model's owner"


def step_after_alarm(config: MonitorConfig, severity: Severity) -> str:
    when = {"high": "today", "moderate": "this week", "low": "at the next review"}[severity]
    return f"Tell {whom(config)} {when}. Rule out a data fault, then recalibrate, retrain or withdraw."


def cautions(config: MonitorConfig, *, mistimed: bool) -> list[str]:
    return [_FROM_THE_START] * bool(config.chart.known) + [_MISTIMED] * mistimed


def miscalibration(levels: list[Levels], wording: Wording) -> list[Notice]:
    return [
        Notice(kind=WarningKind.miscalibrated, message=" ".join([size.sentence, *context]))
        for size, context in _errors(levels, wording)
    ]


def verdict_of(status: MonitorStatus, wording: Wording) -> Verdict:
    return _worst(status, wording).model_copy(update={"owner": wording.config.owner})


def other_warnings(status: MonitorStatus) -> list[Notice]:
    """Those that the verdict has not said already."""
    said = status.verdict.sentence if status.verdict else None
    return [notice for notice in status.warnings if not (said and notice.message.startswith(said))]


def harm(status: MonitorStatus) -> tuple[int, bool, float]:
    """Sorts the most harmful first: by severity, then missed cases before needless flags."""
    assert status.verdict is not None
    rank, is_over, size = _by_harm(status.verdict.severity, status.verdict.extra)
    return rank + (status.verdict.kind == "quiet"), is_over, size


def _by_harm(severity: Severity | None, extra: float | None) -> tuple[int, bool, float]:
    return _SEVERITIES.index(severity), (extra or 0) < 0, -abs(extra or 0)


def _worst(status: MonitorStatus, wording: Wording) -> Verdict:
    config, kinds = wording.config, {notice.kind: notice for notice in reversed(status.warnings)}
    if status.state == "alarmed" and status.alarms:
        return _of_alarm(status, status.alarms[-1], wording, mistimed=WarningKind.treatment_timing in kinds)
    if status.state == "failed":
        sentence = f"Not watched: the monitor stopped because {status.error}."
        return Verdict(
            kind="failed", severity="high", sentence=sentence, next_step="Put that right, and restart it."
        )
    context = _last_period(status)
    if notice := kinds.get(WarningKind.not_watched):
        step = f"Ask {whom(config)} today whether the model is still in use, and have its feed put right."
        return Verdict(
            kind="not_watched", severity="high", sentence=notice.message, context=context, next_step=step
        )
    errors, shift = _errors(status.levels, wording), kinds.get(WarningKind.scores_shifted)
    is_stuck = bool(shift and shift.message.startswith(STUCK))
    if errors and not is_stuck:
        size, more = min(errors, key=lambda each: _by_harm(each[0].severity, each[0].extra))
        more += [_MISTIMED] * (WarningKind.treatment_timing in kinds)
        step = step_after_alarm(config, size.severity)
        return Verdict(kind="miscalibrated", **vars(size), context=more + context, next_step=step)
    if shift:
        return Verdict(
            kind="scores_shifted",
            severity="high" if is_stuck else "moderate",
            sentence=shift.message,
            context=context,
            next_step=f"Ask {whom(config)} what changed in the model or its inputs. If meant, restart.",
        )
    sentence = _nothing_found(status, wording)
    is_in_a_gap = bool(
        status.time and any((gap.start or status.time) <= status.time <= gap.end for gap in status.gaps)
    )
    if status.warnings or is_in_a_gap:
        step = f"Read its {'gaps' if is_in_a_gap else 'warnings'}, which limit what it can see."
        is_empty = is_in_a_gap or any(kind.startswith("unmatched") for kind in kinds)
        return Verdict(
            kind="warning",
            severity="moderate" if is_empty else "low",
            sentence=sentence,
            context=context,
            next_step=step,
        )
    return Verdict(
        kind="baseline" if status.state == "baseline" else "quiet", sentence=sentence, context=context
    )


def _of_alarm(status: MonitorStatus, alarm: Alarm, wording: Wording, *, mistimed: bool) -> Verdict:
    context = cautions(wording.config, mistimed=mistimed)
    if alarm.period != status.period:
        size = wording.of_alarm(alarm, None)
        size, context = Size(alarm.verdict or size.sentence, alarm.severity or size.severity), [_CARRIED]
    else:
        own = next(
            (each for each in status.levels if each.subgroup == alarm.subgroup and not status.no_level), None
        )
        size = wording.of_alarm(alarm, own.after if own else None)
        if own and own.before and own.before.observed and not (context or _is_small(own.before, wording)):
            context.append(f"Before that it was {times(own.before.ratio)}.")
    return Verdict(
        kind="alarm",
        **vars(size),
        context=context + (alarm.coincided or [_NOTHING_ELSE] * bool(alarm.verdict)),
        next_step=step_after_alarm(wording.config, size.severity),
    )


def _errors(levels: list[Levels], wording: Wording) -> list[tuple[Size, list[str]]]:
    found = []
    for group in levels:
        if not (level := group.off and getattr(group, group.off)):
            continue
        context, before = [], group.before
        if wording.config.assumption == "constant_selection_bias":
            context.append("No bias in who is treated could explain it.")
        if not 1 / _ORDER_OF_MAGNITUDE < level.ratio < _ORDER_OF_MAGNITUDE:
            context.append("So large a gap suggests a wrong risk_scale, outcome code or window.")
        if before and not wording.config.chart.known and (before.ratio - 1) / (level.ratio - 1) > 1 / 2:
            context.append("It was so in the baseline too, which the chart takes as normal.")
        found.append((wording.of_level(level, group.subgroup), context))
    return found


def _nothing_found(status: MonitorStatus, wording: Wording) -> str:
    if status.state == "baseline":
        return "No verdict yet: no alarm can fire until the baseline is complete."
    sentence = f"No change found in how it predicts {wording.outcome}"
    level = status.levels[0].whole if status.levels and not status.no_level else None
    if not level or _is_small(level, wording):
        return f"{sentence}."
    return f"{sentence}: {times(level.ratio)} the predicted cases since {wording.date(level.start)}."


def _is_small(level: Level, wording: Wording) -> bool:
    return wording.is_small(level.observed, level.episodes)


def _last_period(status: MonitorStatus) -> list[str]:
    return [
        f"Period {period.period} ended without an alarm after {period.episodes:,} episodes."
        for period in status.periods[-1:]
        if period.ended == "quiet"
    ]
