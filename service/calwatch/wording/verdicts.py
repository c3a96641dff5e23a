"""A conclusion about a monitor as the `verdict` of its status: a sentence, its context and the next step."""

from dataclasses import replace

from calwatch.events.alarms import Alarm, Severity
from calwatch.events.assessment import AlarmSize, Verdict
from calwatch.events.status import PeriodSummary
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.findings.holes import Hole
from calwatch.findings.sizes import ErrorSize, Size
from calwatch.findings.verdicts import (
    AlarmCarriedOver,
    Alarmed,
    Conclusion,
    Failed,
    NothingFound,
    SizedAlarm,
    Warned,
)
from calwatch.findings.warnings import Drifted, Miscalibrated, NotWatched, RanksPoorly, TreatmentMoved
from calwatch.wording.alarms import (
    MISTIMED,
    cautions_about_alarm,
    how_it_was_sized,
    step_after_alarm,
    step_after_error,
    step_for_alarmed,
)
from calwatch.wording.features.shifts import step_after_shift
from calwatch.wording.feeds.doubts import put_down_to
from calwatch.wording.feeds.looks import check_the_feed_first
from calwatch.wording.patients.biases import remedy_for_bias, what_moved, why_no_alarm
from calwatch.wording.phrases import Subject, sentences, times
from calwatch.wording.sizes import size_in_words, under_versions
from calwatch.wording.warnings import remarks_on_miscalibration, warning_in_words


def verdict_in_words(conclusion: Conclusion, subject: Subject) -> Verdict:
    match conclusion:
        case Alarmed():
            return _alarmed(conclusion, subject)
        case AlarmCarriedOver():
            return _carried_over(conclusion, subject)
        case Failed():
            return failure_verdict(conclusion.reason, None, subject.monitor.owner)
        case Warned():
            return _with_milder_alarm(_warned(conclusion, subject), conclusion.milder_alarm, subject)
        case NothingFound():
            return _nothing_found(conclusion, subject)


def after_last_score(verdict: Verdict, last_day: int, subject: Subject) -> Verdict:
    """Say that the model's scores ended on `last_day`, which leaves no monitor `quiet`.

    The words must be true of a model that has stopped, and of files that merely end before `--as-of`.
    """
    ended = f"No scores after {subject.day(last_day)}."
    if verdict.kind == "not_watched":
        return verdict
    if verdict.kind != "quiet":
        return verdict.model_copy(update={"context": [*verdict.context, ended]})
    return verdict.model_copy(
        update={
            "kind": "out_of_date",
            "sentence": f"{ended} {verdict.sentence}",
            "context": ["Nothing is known of the model since its last score.", *verdict.context],
        }
    )


def alarm_size(sized: SizedAlarm, subject: Subject, hole: Hole | None) -> AlarmSize:
    """An alarm's size as its status gives it. `hole` is the one that explains it, if any does."""
    verdict = _of_alarm(sized, subject)
    low, high = sized.interval if sized.interval and verdict.ratio is not None else (None, None)
    return AlarmSize(
        alarm_id=sized.alarm.alarm_id,
        basis="counted" if _keeps_its_words(sized) else sized.size.basis,
        level=sized.level,
        ratio=verdict.ratio,
        low=low,
        high=high,
        extra=verdict.extra,
        severity=verdict.severity or sized.size.severity,
        sentence=sentences(verdict.sentence, put_down_to(hole) if hole else None),
    )


def failure_verdict(reason: str, raised_alarm: Alarm | None, owner: str | None) -> Verdict:
    """It needs so little that it can still be given when the wording of a monitor is what has failed."""
    return Verdict(
        kind="failed",
        severity="high",
        sentence=f"Not watched: the monitor stopped because {reason}.",
        context=[f"Its calibration alarm is still raised. {raised_alarm.verdict or ''}".strip()]
        if raised_alarm
        else [],
        owner=owner,
        next_step="Put that right, and restart it.",
    )


def undrawn_verdict(reason: str, verdict: Verdict | None, owner: str | None) -> Verdict:
    """For a monitor that has this `verdict`, and whose figures a page or the terminal could not show."""
    return Verdict(
        kind="failed",
        severity="high",
        sentence=f"Shown only in part, because {reason}.",
        context=[f"Its verdict: {verdict.sentence}"] if verdict else [],
        owner=owner,
        next_step="Read its figures with --json, on `calwatch status` or `calwatch replay`.",
    )


def _alarmed(alarmed: Alarmed, subject: Subject) -> Verdict:
    if alarmed.worse:
        return _worse_than_its_alarm(alarmed, alarmed.worse, subject)

    context = cautions_about_alarm(subject, is_mistimed=alarmed.is_mistimed)
    if latest := alarmed.latest:
        whose = f"The subgroup {alarmed.size.subgroup}" if alarmed.size.subgroup else "It"
        span = subject.date(latest.start) + under_versions(latest.versions)
        context.append(f"{whose} has had {times(latest.ratio)} the predicted cases since {span}.")
    context += how_it_was_sized(alarmed, subject)
    if before := alarmed.before:
        span = f"from {subject.date(before.start)} to {subject.date(before.end)}"
        span += under_versions(before.versions)
        context.append(f"Before the change it was {times(before.ratio)} the predicted cases, {span}.")
    context += alarmed.circumstances
    stretch = "after_alarm" if alarmed.size.basis == "after_alarm" else "after"
    check_first = None
    if alarmed.may_be_lost_outcomes:
        check_first = check_the_feed_first(alarmed.sized.alarm.change_time, subject)
    return _of_size(alarmed.size, subject).model_copy(
        update={
            "kind": "alarm",
            "stretch": stretch if alarmed.sized.level else None,
            "context": context,
            "next_step": sentences(check_first, step_for_alarmed(alarmed, subject)),
            "check_first": check_first,
        }
    )


def _worse_than_its_alarm(alarmed: Alarmed, worse: ErrorSize, subject: Subject) -> Verdict:
    raised = subject.date(alarmed.sized.alarm.time)
    context = [f"That is worse than its alarm of {raised}: {size_in_words(alarmed.size, subject)}"]
    if alarmed.is_mistimed:
        context.append(MISTIMED)
    next_step = step_after_alarm(worse.severity, subject)
    return _of_size(worse, subject).model_copy(
        update={"kind": "alarm", "stretch": "latest", "context": context, "next_step": next_step}
    )


def _carried_over(carried: AlarmCarriedOver, subject: Subject) -> Verdict:
    context = [
        "It was raised under earlier settings, and stands until it is dismissed or the monitor is restarted.",
        *carried.sized.alarm.coincided,
    ]
    return _of_alarm(carried.sized, subject).model_copy(update={"kind": "alarm", "context": context})


def _with_milder_alarm(verdict: Verdict, sized: SizedAlarm | None, subject: Subject) -> Verdict:
    if sized is None:
        return verdict
    still_raised = f"Its calibration alarm is still raised. {_of_alarm(sized, subject).sentence}"
    return verdict.model_copy(update={"context": [*verdict.context, still_raised]})


def _keeps_its_words(sized: SizedAlarm) -> bool:
    """Whether an alarm is an earlier chart's and has no level. One of release 0.1.0 had no words to keep."""
    return bool(sized.alarm.verdict and sized.alarm.severity) and not (sized.level or sized.is_on_this_chart)


def _of_alarm(sized: SizedAlarm, subject: Subject) -> Verdict:
    """Word an alarm's size, about the outcome that its monitor then had."""
    alarm = sized.alarm
    if _keeps_its_words(sized):
        assert alarm.verdict and alarm.severity
        return Verdict(
            kind="alarm",
            severity=alarm.severity,
            sentence=alarm.verdict,
            owner=subject.monitor.owner,
            next_step=step_after_error(alarm.severity, subject),
        )
    outcome = subject.monitor.outcome.model_copy(update={"codes": sized.outcome_codes})
    as_it_was = subject.monitor.model_copy(update={"outcome": outcome})
    return _of_size(sized.size, replace(subject, monitor=as_it_was))


def _warned(warned: Warned, subject: Subject) -> Verdict:
    warning = warned.warning
    context = _quiet_period(warned.quiet_period)
    if isinstance(warning, Miscalibrated):
        remarks = remarks_on_miscalibration(warning)
        if warned.is_mistimed:
            remarks.append(MISTIMED)
        return _of_size(warning.size, subject).model_copy(update={"context": remarks + context})
    if isinstance(warning, RanksPoorly | Drifted):
        is_correctable = isinstance(warning, Drifted) or warning.ranking.fault != "no_separation"
        return Verdict(
            kind="drifted" if isinstance(warning, Drifted) else "ranks_poorly",
            severity=warning.severity,
            sentence=warning_in_words(warning, subject),
            context=[MISTIMED, *context] if warned.is_mistimed else context,
            owner=subject.monitor.owner,
            next_step=step_after_error(warning.severity, subject, is_correctable=is_correctable),
        )
    if isinstance(warning, TreatmentMoved):
        return Verdict(
            kind="warning",
            severity=warning.severity,
            sentence=what_moved(warning, subject),
            context=[why_no_alarm(warning), *context],
            owner=subject.monitor.owner,
            next_step=remedy_for_bias(warning),
        )
    if isinstance(warning, FeaturesShifted):
        return Verdict(
            kind="warning",
            severity=warning.severity,
            sentence=warning_in_words(warning, subject),
            context=context,
            owner=subject.monitor.owner,
            next_step=step_after_shift(warning, subject),
        )
    if isinstance(warning, NotWatched):
        return Verdict(
            kind="not_watched",
            severity="high",
            sentence=warning_in_words(warning, subject),
            context=context,
            owner=subject.monitor.owner,
            next_step=f"Ask {subject.owner} today whether the model is still in use, "
            "and have its feed put right.",
        )
    return Verdict(
        kind="scores_shifted",
        severity="high" if warning.is_stuck else "moderate",
        sentence=warning_in_words(warning, subject),
        context=context,
        owner=subject.monitor.owner,
        next_step=f"Ask {subject.owner} what changed in the model or its inputs. If meant, restart.",
    )


def _of_size(size: Size, subject: Subject) -> Verdict:
    """The verdict on a model whose risks are wrong by this much, as yet with no context."""
    return Verdict(
        kind="miscalibrated",
        severity=size.severity,
        sentence=size_in_words(size, subject),
        ratio=size.shown_ratio if isinstance(size, ErrorSize) else None,
        extra=size.shown_extra if isinstance(size, ErrorSize) else None,
        owner=subject.monitor.owner,
        next_step=step_after_error(size.severity, subject),
    )


def _nothing_found(found: NothingFound, subject: Subject) -> Verdict:
    verdict = Verdict(
        kind="baseline" if found.in_baseline else "quiet",
        sentence=_no_change(found, subject),
        context=_quiet_period(found.quiet_period),
        owner=subject.monitor.owner,
    )
    if not (found.has_warnings or found.is_in_a_gap):
        return verdict
    severity: Severity = "moderate" if found.is_in_a_gap or found.has_unmatched_events else "low"
    next_step = f"Read its {'gaps' if found.is_in_a_gap else 'warnings'}, which limit what it can see."
    return verdict.model_copy(update={"kind": "warning", "severity": severity, "next_step": next_step})


def _no_change(found: NothingFound, subject: Subject) -> str:
    if found.in_baseline:
        return "No verdict yet: no alarm can fire until the baseline is complete."
    sentence = f"No change found in how it predicts {subject.outcome}"
    if found.level is None:
        return f"{sentence}."
    since = subject.date(found.level.start)
    versions = under_versions(found.level.versions)
    return f"{sentence}: {times(found.level.ratio)} the predicted cases since {since}{versions}."


def _quiet_period(period: PeriodSummary | None) -> list[str]:
    if period is None:
        return []
    return [f"Period {period.period} ended without an alarm after {period.episodes:,} episodes."]
