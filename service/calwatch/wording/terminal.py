"""What the terminal says of a monitor, of the raised alarms and of the feeds, a line at a time."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from calwatch.events.alarm_steps import RaisedAlarm
from calwatch.events.assessment import Measures, Verdict
from calwatch.events.health import Health
from calwatch.events.status import Action, ChartPoint, MonitorStatus
from calwatch.findings.sizes import ErrorSize
from calwatch.wording.page import Calendar, has_lost_actions, rebuild
from calwatch.wording.phrases import Subject, sentences, stage_in_words
from calwatch.wording.sizes import size_in_words

_MEASURES = ("flag_rate", "ppv", "sensitivity", "net_benefit", "auc")
_LABELS = {"alarm": "ALARM, ", "failed": "FAILED, "}


def verdict_lines(monitor: MonitorStatus) -> Iterator[str]:
    """The monitor's name with its verdict, and then how to read that and what to do."""
    verdict = monitor.verdict
    assert verdict is not None
    yield f"{monitor.name}: {_urgency(verdict)}{verdict.sentence}"
    yield from verdict.context
    if verdict.next_step:
        yield f"next: {verdict.next_step}"


def detail_lines(monitor: MonitorStatus) -> Iterator[str]:
    """What follows the verdict: the chart, the threshold's measures, warnings, gaps and what was done."""
    if monitor.error and monitor.verdict and monitor.verdict.kind != "failed":
        yield f"failed: {monitor.error}"
    if chart := _chart(monitor):
        yield f"chart: {chart}"
    for measures in monitor.measures:
        if measures.subgroup is None:
            yield _measures(measures)
    for warning in monitor.other_warnings:
        yield f"warning: {warning.message}"
    for gap in monitor.gaps:
        yield f"gap: {gap.message}"
    for action in monitor.history:
        yield _action(action)


def alarm_line(alarm: RaisedAlarm) -> str:
    """A raised alarm with the id that `calwatch ack` takes, and who has it."""
    about = alarm.monitor or alarm.feed or "the service"
    taken = f"acknowledged by {alarm.acknowledged.by}" if alarm.acknowledged else "not acknowledged"
    return f"alarm {alarm.alarm_id} ({alarm.kind}, {about}): {taken}"


def acknowledged_line(alarm: RaisedAlarm, by: str) -> str:
    """What `calwatch ack` says of each alarm that it took."""
    about = alarm.monitor or alarm.feed or "the service"
    if alarm.kind == "records_lost":
        fate = "It is now closed."
    elif alarm.kind in ("calibration", "monitor_failed"):
        fate = "It stays raised until `calwatch restart`."
    else:
        fate = "It stays raised until its cause ends."
    which = "" if alarm.kind == "calibration" else f" {alarm.kind}"
    return f"Recorded that {by} has the{which} alarm of {about}. {fate}"


def warning_before_restart(errors: Sequence[ErrorSize], subject: Subject) -> str:
    """For an operator who is about to take a model that is still wrong as the new normal."""
    return sentences(
        *(size_in_words(error, subject) for error in errors),
        "Unless that has been put right, the new baseline takes it as normal, and no alarm will come of it.",
        "`calwatch recalibrate` gives a correction, and --from starts the baseline when a fix went live.",
    )


def restart_lines(monitor: str, action: Action, since: str | None) -> Iterator[str]:
    """What `calwatch restart` says it has done. `since` is its --from, as the operator wrote it."""
    begins = f"at {since}" if since else "with the next episode to close"
    yield f"Restarted {monitor}. Its new baseline begins {begins}."
    if action.changes:
        yield f"It has changed {'; '.join(action.changes)}."
    if action.alarm_id and action.changes:
        yield (
            "Its alarm stays raised, since only the settings have changed. "
            "To close it, restart the monitor again."
        )
    elif action.alarm_id:
        yield "Its alarm is closed."


def health_paragraphs(health: Health) -> Iterator[str]:
    """Why a clock, or the whole service, is not moving."""
    for feed in health.feeds:
        if feed.held_back and not feed.lag:
            yield (
                f"{feed.feed}: {feed.held_back:%Y-%m-%d %H:%M} has not moved the clock. If it is far ahead "
                "(kafka.max_leap) or in the future, it waits for other records to confirm it."
            )
        if feed.waits_for:
            yield f"{feed.feed}: the clock waits for {' and '.join(feed.waits_for)}."
    if not health.joining:
        yield "No worker is running for this kafka.group, so these figures stand still."
    elif health.stalled:
        yield "calwatch has stalled, so these figures stand still: see /readyz and the workers' logs."
    elif health.catching_up:
        yield "calwatch is catching up with Kafka, so these figures lack the latest events."
    if has_lost_actions(health, datetime.now(UTC)):
        yield rebuild(health, Calendar(UTC))


def _urgency(verdict: Verdict) -> str:
    if verdict.severity is None or verdict.kind == "warning":
        return ""
    return f"{_LABELS.get(verdict.kind, '')}{verdict.severity} severity: "


def _chart(monitor: MonitorStatus) -> str | None:
    if alarm := monitor.raised_alarm:
        return f"it alarmed on {alarm.time:%Y-%m-%d}, at episode {alarm.n:,}."
    if monitor.state == "baseline":
        so_far, planned = stage_in_words(monitor.baseline)
        waiting = f" Waiting: {monitor.waiting}" if monitor.waiting else ""
        return f"the baseline has {so_far} of {planned}.{waiting}"
    if monitor.state == "monitoring":
        so_far, planned = stage_in_words(monitor.horizon)
        points = "; ".join(map(_point, monitor.latest)) or "it has no point yet"
        return f"no alarm after {so_far} of this period's {planned} ({points})."
    return None


def _point(point: ChartPoint) -> str:
    limit = ", with no limit yet" if point.limit is None else f" against a limit of {point.limit:.3g}"
    return f"{point.chart} stands at {point.statistic:.3g}{limit}"


def _measures(measures: Measures) -> str:
    known = {name: measure for name in _MEASURES if (measure := getattr(measures, name))}
    parts = [", ".join(f"{name} {measure.value:.3f}" for name, measure in known.items())]
    if measures.blind:
        parts.append("rests on a blind spot")
    if measures.rough:
        parts.append("rough")
    when = "earlier" if measures.side == "before" else "now"
    return f"at the threshold, {when}: {'; '.join(parts)}"


def _action(action: Action) -> str:
    parts = [f"{action.at:%Y-%m-%d %H:%M} UTC, {action.action} by {action.by}"]
    if action.changes:
        parts.append("; ".join(action.changes))
    if action.note:
        parts.append(action.note)
    return ": ".join(parts)
