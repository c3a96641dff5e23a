"""The records that go to the alarm topic, with the sentences that a person who is paged reads first."""

from datetime import UTC, datetime, tzinfo

from calwatch.config.values import format_duration
from calwatch.events.alarm_steps import AlarmKind, RaisedAlarm
from calwatch.events.alarms import Alarm, ServiceAlarm, Severity
from calwatch.events.times import LONG_AGO, format_time, from_micros
from calwatch.findings.alarms import (
    CalibrationChanged,
    FeedStalled,
    ModelUnwatched,
    MonitorFailed,
    RecordsLost,
    ServiceStalled,
)
from calwatch.findings.fixes import Fix
from calwatch.findings.sizes import ErrorSize, has_too_few_cases
from calwatch.findings.verdicts import Alarmed
from calwatch.wording.features.diagnosis import diagnosis_briefly
from calwatch.wording.feeds.circumstances import coincided_in_words, feed_in_words
from calwatch.wording.feeds.looks import check_the_feed_first
from calwatch.wording.gaps import gap_in_words, sources_in_words
from calwatch.wording.phrases import Subject, date_in_words, sentences
from calwatch.wording.proof.mixing import SEPARATE_FIRST
from calwatch.wording.sizes import size_in_words
from calwatch.wording.warnings import warning_in_words

MISTIMED = (
    "Its fixed follow-up does not suit when these patients are treated, which alone can cause this: "
    "see the warning treatment_timing."
)
ENDED: dict[AlarmKind, str] = {
    "not_watched": "the model is watched again",
    "feed_stalled": "the feed is no longer stalled",
    "feed_incomplete": "the feed is whole again",
    "service_stalled": "calwatch makes progress again",
}
"""The note with which calwatch closes each kind of alarm whose cause can end by itself."""
_CLOSING_COMMANDS = {"records_lost": "ack", "monitor_failed": "restart", "clock_ahead": "mend"}

# An alarm names at most so many partitions that nobody reads.
_MOST_PARTITIONS = 5
_HOW_SOON: dict[Severity, str] = {"high": "today", "moderate": "this week", "low": "at the next review"}


def calibration_alarm(change: CalibrationChanged, subject: Subject, min_cell: int) -> Alarm:
    """Complete the figures of a calibration alarm with its sentences."""
    verdict = size_in_words(change.size, subject)
    coincided = coincided_in_words(change.circumstances, subject)
    # A period chart's record, whose size is as counted, keeps the step that release 0.2.0 gave.
    step_after = step_after_error if change.size.basis == "counted" else step_after_alarm
    next_step = step_after(change.size.severity, subject)
    if has_too_few_cases(change.figures):
        next_step = sentences(check_the_feed_first(change.figures.change_time, subject), next_step)
    if change.circumstances.has_mixed_versions:
        next_step = sentences(SEPARATE_FIRST, next_step)
    context = [
        diagnosis_briefly(change.figures.diagnosis),
        *cautions_about_alarm(subject, is_mistimed=change.is_mistimed),
        *coincided,
        *feed_in_words(change.circumstances, min_cell),
    ]
    summary = sentences(f"{change.figures.monitor}:", verdict, *context, next_step, subject.url)
    return change.figures.model_copy(
        update={
            "summary": summary,
            "verdict": verdict,
            "severity": change.size.severity,
            "coincided": coincided,
            "owner": subject.monitor.owner,
            "next_step": next_step,
            "url": subject.url,
        }
    )


def step_after_error(severity: Severity, subject: Subject, *, is_correctable: bool = True) -> str:
    """What to do about a model whose risks are wrong. No correction mends scores that say nothing."""
    remedies = "recalibrate, retrain or withdraw" if is_correctable else "retrain or withdraw"
    return f"Tell {subject.owner} {_HOW_SOON[severity]}. Rule out a data fault, then {remedies}."


def step_after_alarm(severity: Severity, subject: Subject) -> str:
    """What to do about a calibration alarm, and which command closes it."""
    return (
        f"{step_after_error(severity, subject)} "
        "Ack the alarm now, then dismiss it if it was needless, or restart after a lasting change."
    )


def step_after_improvement(subject: Subject) -> str:
    """What to do about an alarm for a change that brought the risks nearer to the truth."""
    return (
        f"It is nearer to right than it was. Ask {subject.owner} whether the change was meant. "
        "If so, restart the monitor. If not, rule out a data fault, and dismiss the alarm."
    )


def how_it_was_sized(alarmed: Alarmed, subject: Subject) -> list[str]:
    """Say why the size is not that of the alarm's own record."""
    size = alarmed.size
    if size.basis == "after_alarm":
        began = subject.date(alarmed.sized.alarm.change_time)
        return [f"The change was dated to {began}. The patients who raised the alarm would overstate it."]
    if isinstance(size, ErrorSize) and size.basis == "early" and not size.is_small:
        return ["That early ratio is shrunk, since the patients who raise an alarm overstate a change."]
    return []


def step_for_alarmed(alarmed: Alarmed, subject: Subject) -> str:
    """What to do about a raised alarm, by what the patients since have shown."""
    if alarmed.size.basis == "passed":
        return f"Tell {subject.owner} at the next review, and dismiss the alarm. The baseline is still good."
    if alarmed.is_for_the_better:
        return step_after_improvement(subject)
    if alarmed.has_faded:
        return "The patients since the alarm do not bear it out. Unless its cause is still there, dismiss it."
    if alarmed.has_eased and alarmed.size.severity != "low":
        return f"The latest patients no longer show it. Tell {subject.owner}, and dismiss it if it is over."
    return step_after_alarm(alarmed.size.severity, subject)


def cautions_about_alarm(subject: Subject, *, is_mistimed: bool) -> list[str]:
    """The reasons why a calibration alarm may not mean that the model has changed."""
    cautions = []
    if subject.monitor.chart.known:
        cautions.append("It differs from the stated calibration, and may have done so from the start.")
    if is_mistimed:
        cautions.append(MISTIMED)
    return cautions


def fix_in_words(fix: Fix, zone: tzinfo) -> str:
    """Say why a new version's change of the calibration raised no alarm."""
    began = date_in_words(from_micros(fix.start), zone)
    return (
        f"Version {fix.version} took over about {began}, and seems to have brought the risks nearer to "
        "right. That raised no alarm, and the chart goes on from there."
    )


def dismissal_note(reason: str) -> str:
    """The note of the step that closes an alarm as needless, which tells it from a restart's."""
    return f"dismissed: {reason}"


def cannot_be_dismissed(alarm: RaisedAlarm) -> str:
    """Why `calwatch dismiss` refuses an alarm of another kind than `calibration`, and what closes it."""
    if alarm.kind in ENDED:
        closing = f"It closes once {ENDED[alarm.kind]}, and `calwatch ack` stops its pages until then"
    else:
        closing = f"`calwatch {_CLOSING_COMMANDS[alarm.kind]}` closes it"
    return f"only a calibration alarm can be dismissed, and {alarm.alarm_id} is {alarm.kind}. {closing}"


def failure_alarm(failure: MonitorFailed) -> ServiceAlarm:
    return ServiceAlarm(
        alarm_id=failure.alarm_id,
        kind="monitor_failed",
        monitor=failure.monitor,
        time=None if failure.time is None else from_micros(failure.time),
        summary=f"{failure.monitor}: model {failure.model} is not being watched until the monitor is "
        f"restarted, because {failure.reason}.",
    )


def unwatched_alarm(unwatched: ModelUnwatched, subject: Subject) -> ServiceAlarm:
    return ServiceAlarm(
        alarm_id=unwatched.alarm_id,
        kind="not_watched",
        monitor=unwatched.monitor,
        time=from_micros(unwatched.since),
        summary=sentences(
            f"{unwatched.monitor}:",
            warning_in_words(unwatched.cause, subject),
            f"Ask {subject.owner} whether the model is still in use.",
            subject.url,
        ),
    )


def feed_stalled_alarm(stall: FeedStalled, owner: str | None) -> ServiceAlarm:
    has_started = stall.time != LONG_AGO
    state = f"stood at {format_time(stall.time)}" if has_started else "not started"
    summary = (
        f"The feed of {' and '.join(stall.feeds)} (topic {stall.topic}) has {state} for over "
        f"{format_duration(stall.max_silence)}, so no model is being watched until it moves."
    )
    if sources := sources_in_words(stall.producers, stall.partitions):
        summary += (
            f" Nothing comes from {' or '.join(sources)}. Have it send what it missed or, "
            f"if it has stopped for good, retire it under feeds.{stall.feeds[0]}."
        )
    return ServiceAlarm(
        alarm_id=stall.alarm_id,
        kind="feed_stalled",
        feed=stall.feeds[0],
        producers=stall.producers,
        partitions=stall.partitions,
        time=from_micros(stall.time) if has_started else None,
        summary=summary,
        owner=owner,
    )


def records_lost_alarm(loss: RecordsLost, zone: tzinfo, owner: str | None) -> ServiceAlarm:
    return ServiceAlarm(
        alarm_id=loss.alarm_id,
        kind="records_lost",
        feed=loss.gap.feed,
        time=from_micros(loss.gap.after),
        summary=f"Records may be missing from {loss.topic}: {gap_in_words(loss.gap, zone)}. The episodes "
        "that this touches are left out, and later ones are watched as before.",
        owner=owner,
    )


def service_stalled_alarm(stall: ServiceStalled) -> ServiceAlarm:
    if stall.outage:
        cause = stall.outage
    elif stall.unread:
        named = (f"{topic}[{number}]" for topic, number in stall.unread[:_MOST_PARTITIONS])
        cause = f"no worker reads {', '.join(named)}"
    else:
        cause = "see /readyz of each worker"
    stopped = datetime.fromtimestamp(stall.stopped_at, UTC)
    return ServiceAlarm(
        alarm_id=stall.alarm_id,
        kind="service_stalled",
        time=None,
        summary=f"calwatch stopped making progress at {stopped:%Y-%m-%d %H:%M} UTC, for over "
        f"{format_duration(stall.max_stall)}, and nothing is watched until it goes on: {cause}.",
    )
