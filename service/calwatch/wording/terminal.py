"""What the terminal says of a monitor, of the raised alarms and of the feeds, a line at a time."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, tzinfo

from calwatch.events.alarm_steps import RaisedAlarm
from calwatch.events.assessment import Level, Measures, Unmeasured, Verdict
from calwatch.events.health import Health
from calwatch.events.status import Action, ChartPoint, MonitorStatus
from calwatch.findings.sizes import ErrorSize
from calwatch.wording.features.diagnosis import NO_FEATURES, diagnosis_briefly, numbered_findings
from calwatch.wording.feeds.clocks import future_records
from calwatch.wording.page import Calendar, cases, has_lost_actions, rebuild, shown_kind
from calwatch.wording.patients import alerting
from calwatch.wording.patients.stretches import NamedStretch, levels_to_show, shows_levels, stretches_of
from calwatch.wording.phrases import Subject, date_in_words, sentences, stage_in_words
from calwatch.wording.sizes import size_in_words, under_versions
from calwatch.wording.terms import MEASURES

_MEASURES = ("flag_rate", "ppv", "sensitivity", "net_benefit", "auc")
_LABELS = {"alarm": "ALARM, ", "failed": "FAILED, "}


def verdict_lines(monitor: MonitorStatus, health: Health | None = None) -> Iterator[str]:
    """The monitor's name with its verdict, and then how to read that and what to do."""
    verdict = monitor.verdict
    assert verdict is not None
    urgency = _urgency(verdict) if shown_kind(monitor, health) == verdict.kind else "OUT OF DATE: "
    yield f"{monitor.name}: {urgency}{verdict.sentence}"
    if monitor.recovery_sentence:
        yield monitor.recovery_sentence
    yield from verdict.context
    if verdict.next_step:
        yield f"next: {verdict.next_step}"


def plain_lines(monitor: MonitorStatus, zone: tzinfo, min_cell: int) -> Iterator[str]:
    """What always follows the verdict: the cases behind it, the alerts, and whatever weakens the monitor."""
    if monitor.error and monitor.verdict and monitor.verdict.kind != "failed":
        yield f"failed: {monitor.error}"
    yield from _diagnosis(monitor)
    stretches = stretches_of(monitor)
    if shows_levels(monitor) and not monitor.no_level:
        field, level = _level_in_the_verdict(monitor)
        # The verdict may be about one subgroup.
        whose = " of all groups together" if len(monitor.levels) > 1 else ""
        yield f"cases: {_level(level)}{whose}, {_dates(stretches[field], zone)}."
    if monitor.state == "baseline":
        so_far, planned = stage_in_words(monitor.baseline)
        yield f"chart: the baseline has {so_far} of {planned}."
    if monitor.waiting and not monitor.raised_alarm:
        yield f"waiting: {monitor.waiting}"

    side = alerting.latest_side(monitor)
    if overall := alerting.row_of(monitor, None, side):
        yield f"alerts, {_dates(stretches.get(side), zone)}: {alerting.in_words(overall, min_cell)}."
    for row in alerting.worst_served(monitor):
        yield f"  {alerting.worst_in_words(row, min_cell)}"

    for warning in monitor.other_warnings:
        yield f"warning: {warning.message}"
    for gap in monitor.gaps:
        yield f"gap: {gap.message}"


def detail_lines(monitor: MonitorStatus, zone: tzinfo, min_cell: int) -> Iterator[str]:
    """What `--details` adds: the chart, closed alarms, each group's figures by stretch, and what was done."""
    if chart := _chart(monitor, zone):
        yield f"chart: {chart}"
    if monitor.diagnosis and monitor.diagnosis.findings:
        yield "findings:"
        yield from (f"  {line}" for line in numbered_findings(monitor.diagnosis))
    sizes = {size.alarm_id: size.sentence for size in monitor.alarm_sizes}
    for alarm in monitor.alarms:
        if alarm is not monitor.raised_alarm:
            raised = date_in_words(alarm.time, zone)
            yield f"closed alarm of {raised}: {sizes.get(alarm.alarm_id, 'Calibration changed.')}"
    groups = {group.subgroup: levels_to_show(monitor, group) for group in monitor.levels}
    for row in monitor.at_threshold:
        groups.setdefault(row.subgroup, {})
    for field, stretch in stretches_of(monitor).items():
        lines = []
        for subgroup, levels in groups.items():
            name = subgroup or "all"
            if level := levels.get(field):
                ratio = (
                    f"{level.ratio:.2f} ({level.low:.2f} to {level.high:.2f})" if level.predicted else "none"
                )
                lines.append(f"  {name}: {_level(level)}; ratio {ratio}")
            if at_threshold := alerting.row_of(monitor, subgroup, field):
                lines.append(f"  {name}, at the threshold: {_measures(at_threshold, min_cell)}")
        if lines:
            yield from (f"{stretch.label.lower()}, {_dates(stretch, zone)}:", *lines)
    if monitor.no_level:
        yield f"These ratios do not show whether the model's risks are right: {monitor.no_level}."
    for action in monitor.history:
        yield _action(action, zone)


def clock_time(time: datetime, zone: tzinfo) -> str:
    """A time to the minute, with its zone."""
    return f"{time.astimezone(zone):%Y-%m-%d %H:%M %Z}"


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
    elif alarm.kind == "calibration":
        fate = "It stays raised until `calwatch dismiss` or `calwatch restart`."
    elif alarm.kind == "clock_ahead":
        fate = "It stays raised until `calwatch mend`."
    elif alarm.kind == "monitor_failed":
        fate = "It stays raised until `calwatch restart`."
    else:
        fate = "It stays raised until its cause ends."
    which = "" if alarm.kind == "calibration" else f" {alarm.kind}"
    return f"Recorded that {by} has the{which} alarm of {about}. {fate}"


def dismissed_line(alarm: RaisedAlarm) -> str:
    """What `calwatch dismiss` says it has done."""
    return (
        f"Dismissed alarm {alarm.alarm_id}. {alarm.monitor} goes on with the baseline that it had, "
        "so a change that lasts will page again."
    )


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
            "To close it and keep the new baseline, run `calwatch dismiss`."
        )
    elif action.alarm_id:
        yield "Its alarm is closed."


def health_paragraphs(health: Health, zone: tzinfo) -> Iterator[str]:
    """Why a clock, or the whole service, is not moving."""
    for feed in health.feeds:
        if feed.ahead:
            yield f"{feed.feed}: the clock has run ahead, so nothing is watched until `calwatch mend`."
        if feed.future_dated:
            yield future_records(feed)
        elif feed.held_back and not feed.lag:
            yield (
                f"{feed.feed}: {clock_time(feed.held_back, zone)} has not moved the clock. If it is far "
                "ahead (kafka.max_leap) or in the future, it waits for other records to confirm it."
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
        yield rebuild(health, Calendar(zone))


def _diagnosis(monitor: MonitorStatus) -> Iterator[str]:
    """Give the gist of the diagnosis, unless the verdict has. With nothing to look by, say what is needed."""
    diagnosis = monitor.diagnosis
    if diagnosis is None or monitor.verdict is None:
        return
    gist = diagnosis_briefly(diagnosis)
    if gist is None:
        yield f"diagnosis: {NO_FEATURES if diagnosis.since else diagnosis.sentence}"
    elif gist not in monitor.verdict.context:
        yield f"diagnosis: {gist}"


def _urgency(verdict: Verdict) -> str:
    if verdict.severity is None or verdict.kind == "warning":
        return ""
    return f"{_LABELS.get(verdict.kind, '')}{verdict.severity} severity: "


def _level_in_the_verdict(monitor: MonitorStatus) -> tuple[str, Level]:
    """Choose the one level of all patients to print, which is that of the verdict if it gives one."""
    overall = monitor.levels[0]
    of_alarm = monitor.verdict.stretch if monitor.verdict else None
    preferred = of_alarm or overall.off or ("after" if monitor.raised_alarm else "whole")
    fields = (preferred, "after", "before")
    return next((field, getattr(overall, field)) for field in fields if getattr(overall, field))


def _level(level: Level) -> str:
    predicted = cases(level.predicted)
    return f"{level.observed:,} observed and {predicted} predicted in {level.episodes:,} episodes"


def _dates(stretch: NamedStretch | None, zone: tzinfo) -> str:
    """Figures that an earlier release stored have no dates."""
    if stretch is None:
        return "before the last upgrade"
    first = date_in_words(stretch.start, zone)
    return f"from {first} to {date_in_words(stretch.end, zone)}{under_versions(stretch.versions)}"


def _chart(monitor: MonitorStatus, zone: tzinfo) -> str | None:
    if alarm := monitor.raised_alarm:
        return f"it alarmed on {alarm.time.astimezone(zone):%Y-%m-%d}, at episode {alarm.n:,}."
    if monitor.state == "monitoring":
        so_far, planned = stage_in_words(monitor.horizon)
        points = "; ".join(map(_point, monitor.latest)) or "it has no point yet"
        return f"no alarm is raised, after {so_far} of this period's {planned} ({points})."
    return None


def _point(point: ChartPoint) -> str:
    limit = ", with no limit yet" if point.limit is None else f" against a limit of {point.limit:.3g}"
    return f"{point.chart} stands at {point.statistic:.3g}{limit}"


def _measures(row: Measures | Unmeasured, min_cell: int) -> str:
    if isinstance(row, Unmeasured):
        return alerting.unmeasured_in_words(row, min_cell)
    known = {name: measure.value for name in _MEASURES if (measure := getattr(row, name))}
    parts = [", ".join(f"{name} {MEASURES[name].figure(value)}" for name, value in known.items())]
    if row.blind:
        parts.append("rests on a blind spot")
    if row.by_first_score:
        parts.append("by first score")
    if row.rough:
        parts.append("rough")
    return "; ".join(parts)


def _action(action: Action, zone: tzinfo) -> str:
    parts = [f"{clock_time(action.at, zone)}, {action.action} by {action.by}"]
    if action.changes:
        parts.append("; ".join(action.changes))
    if action.note:
        parts.append(action.note)
    return ": ".join(parts)
