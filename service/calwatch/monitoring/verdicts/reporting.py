"""Puts together all that is known of a monitor, as the status that people and programs are given.

This is the one place where a monitor's warnings meet, lead to its verdict, and are put into words.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from calwatch.config import Config
from calwatch.episodes.fates import Fate
from calwatch.episodes.rules import Rules
from calwatch.events.assessment import ScoreInterval, VersionChange
from calwatch.events.inputs import Feed
from calwatch.events.status import Action, ChartPoint, MonitorStatus, Notice
from calwatch.feeds.code_checks import code_warnings
from calwatch.feeds.delays.judging import late_warnings
from calwatch.feeds.fill_ins.topics import dates_as_times
from calwatch.feeds.gaps import Omission
from calwatch.feeds.profiles import FeedProfile
from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.findings.feed_warnings import CodesNeverSeen, CodeStopped, UnmatchedPatients
from calwatch.findings.holes import Hole
from calwatch.findings.waits import Wait
from calwatch.findings.warnings import Drifted, Finding, NotWatched, VersionsMixed
from calwatch.monitoring.levels.patients import AroundAlarm
from calwatch.monitoring.recovery.standing import beside_warnings, has_older_fault
from calwatch.monitoring.status import OwnStatus
from calwatch.monitoring.verdicts.alarm_sizes import sized_alarms
from calwatch.monitoring.verdicts.containment import Attempt, as_failed
from calwatch.monitoring.verdicts.data_faults import (
    coincided_now,
    gap_with_doubt,
    open_holes,
    whole_history,
    with_doubts,
)
from calwatch.monitoring.verdicts.verdict import conclude, is_in_a_gap, is_said_by
from calwatch.wording.features.diagnosis import diagnosis_briefly
from calwatch.wording.feeds.waits import while_held_back
from calwatch.wording.phrases import Subject, sentences
from calwatch.wording.proof.mixing import SEPARATE_FIRST
from calwatch.wording.proof.recovery import recovery_in_words, step_after_recovery
from calwatch.wording.verdicts import after_last_score, alarm_size, verdict_in_words
from calwatch.wording.warnings import warning_in_words

# The mere absence of a treatment's or an outcome's code is a warning once there have been so many episodes.
_FEWEST_WITHOUT_A_CODE = 20
# Ids that look alike are blamed once the episodes should have had so many events, and had under this share of
# them. Nothing says how many patients should be treated, so a low share is supposed.
_FEWEST_EXPECTED = 8
_SHARE_OF_EXPECTED = 0.1
_LEAST_TREATED_SHARE = 0.05
# Mixed versions alone can lead to any of these verdicts.
_BLAME_THE_MODEL = ("alarm", "miscalibrated", "ranks_poorly", "drifted", "scores_shifted")


@dataclass(frozen=True)
class Surroundings:
    """What the join and the store know about a monitor, and the monitor itself does not."""

    score_warnings: Sequence[Finding] = ()
    scores_ended: int | None = None
    """The day of the model's last score, if it has sent none for longer than usual."""
    other_warnings: Sequence[Finding] = ()
    """Those about patients who do not match, and about a configuration that was refused."""
    profiles: Mapping[Feed, FeedProfile] = field(default_factory=dict)
    """The feeds against which the monitor's codes are checked."""
    omissions: Sequence[Omission] = ()
    holes: Sequence[Hole] = ()
    """Those that concern the monitor, whether they are suspected, found or over."""
    waits: Sequence[Wait] = ()
    """What holds the monitor back, apart from the holes."""
    open_episodes: int = 0
    chart: Sequence[ChartPoint] = ()
    scores: Sequence[ScoreInterval] = ()
    versions: Sequence[VersionChange] = ()
    history: Sequence[Action] = ()
    failure: str | None = None
    """Why some work on the monitor has failed, outside its chart."""


def full_status(own_status: OwnStatus, around: Surroundings, rules: Rules, config: Config) -> MonitorStatus:
    """Complete a monitor's own status. If that raises, the monitor is reported as failed."""
    status = _figures(own_status, around)
    with Attempt("reviewing") as reviewing:
        warnings = _all_warnings(own_status, around, rules, config)
    with Attempt("wording") as wording:
        if reviewing.failure is None:
            status = _in_words(status, warnings, own_status, around, rules, config)
    return as_failed(status, around.failure or reviewing.failure or wording.failure, rules.monitor.owner)


def _figures(own_status: OwnStatus, around: Surroundings) -> MonitorStatus:
    # A status that an earlier release stored lacks the fates that were added since.
    episodes = {fate.name: own_status.episodes.get(fate.name, 0) for fate in Fate}
    fields = {name: getattr(own_status, name) for name in MonitorStatus.model_fields}
    fields |= {
        "episodes": episodes | {"open": around.open_episodes},
        "chart": list(around.chart),
        "scores": list(around.scores),
        "versions": list(around.versions),
        "history": list(around.history),
    }
    return MonitorStatus.model_construct(**fields)


def _all_warnings(own_status: OwnStatus, around: Surroundings, rules: Rules, config: Config) -> list[Finding]:
    """One reason why the model is not watched comes first. Any other follows from it, and is left out."""
    is_watched = not any(isinstance(warning, NotWatched) for warning in around.score_warnings)
    warnings = [
        *around.score_warnings,
        *own_status.findings,
        *code_warnings(rules, around.profiles, config.feeds, is_watched=is_watched),
        *dates_as_times(rules.monitor, around.profiles, config),
        *late_warnings(rules.monitor, around.profiles, config),
        *around.other_warnings,
    ]
    # Both the feeds and the results can show that dates come alone.
    warnings = [warning for place, warning in enumerate(warnings) if warning not in warnings[:place]]
    episodes = sum(own_status.episodes.values()) + around.open_episodes
    warnings = [warning for warning in warnings if not _is_premature(warning, episodes)]
    warnings = [warning for warning in warnings if not _lacks_support(warning, own_status)]
    warnings = [_without_small_counts(warning, config.min_cell) for warning in warnings]
    if any(isinstance(warning, CodeStopped | UnmatchedPatients) for warning in warnings):
        # Events that go missing would move the level slowly too.
        warnings = [warning for warning in warnings if not isinstance(warning, Drifted)]
    not_watched = [warning for warning in warnings if isinstance(warning, NotWatched)]
    return [*not_watched[:1], *(warning for warning in warnings if not isinstance(warning, NotWatched))]


def _without_small_counts(warning: Finding, min_cell: int) -> Finding:
    if isinstance(warning, VersionsMixed) and warning.patients < min_cell:
        return warning.model_copy(update={"versions": []})
    return warning


def _is_premature(warning: Finding, episodes: int) -> bool:
    """Whether a code has merely not come yet, on a feed that works and has no code that could be it."""
    if not isinstance(warning, CodesNeverSeen) or warning.feed == "predictions":
        return False
    return episodes < _FEWEST_WITHOUT_A_CODE and not (warning.seen_instead or warning.is_feed_empty)


def _lacks_support(warning: Finding, own_status: OwnStatus) -> bool:
    """Whether ids that look alike may match after all, and the model's patients have just had few events."""
    if not isinstance(warning, UnmatchedPatients) or not warning.ids_look_alike:
        return False
    if warning.feed == "outcomes":
        found = own_status.positives
        expected = own_status.predicted
    else:
        found = own_status.episodes.get(Fate.treated.name, 0)
        expected = _LEAST_TREATED_SHARE * sum(own_status.episodes.values())
    return expected < _FEWEST_EXPECTED or found > expected * _SHARE_OF_EXPECTED


def _in_words(
    status: MonitorStatus,
    warnings: Sequence[Finding],
    own_status: OwnStatus,
    around: Surroundings,
    rules: Rules,
    config: Config,
) -> MonitorStatus:
    """Add the gaps, the warnings and the verdict."""
    subject = Subject.of(rules.monitor, config)
    omissions = sorted(
        around.omissions, key=lambda omission: (omission.after, omission.through, omission.gap.feed)
    )
    gaps = [gap_with_doubt(omission, own_status, subject.zone) for omission in omissions]
    history = whole_history(around.history, own_status, subject.zone)
    coincided = coincided_now(own_status, warnings, rules, subject)
    # The service's figures can outlast the warning that they were about.
    is_diagnosed = status.raised_alarm or any(isinstance(warning, FeaturesShifted) for warning in warnings)
    diagnosis = status.diagnosis if is_diagnosed else None
    status = status.model_copy(
        update={"gaps": gaps, "history": history, "coincided": coincided, "diagnosis": diagnosis}
    )
    circumstances = _circumstances(status, own_status.around_alarm)
    alarms = sized_alarms(own_status, rules.monitor, config.min_cell)
    conclusion = conclude(status, warnings, alarms, rules.monitor, config.min_cell, circumstances)
    notices = [
        Notice(
            kind=warning.kind,
            message=warning_in_words(warning, subject),
            in_verdict=is_said_by(conclusion, warning),
        )
        for warning in warnings
    ]
    verdict = with_doubts(verdict_in_words(conclusion, subject), own_status, subject.zone)
    waits = [*around.waits, *open_holes(around.holes)]
    if verdict.kind in _BLAME_THE_MODEL and any(isinstance(warning, VersionsMixed) for warning in warnings):
        verdict = verdict.model_copy(
            update={
                "next_step": sentences(SEPARATE_FIRST, verdict.next_step),
                "check_first": sentences(SEPARATE_FIRST, verdict.check_first),
            }
        )
    recovery = None
    if (found := own_status.recovering) and status.state != "failed":
        is_behind = bool(waits) or around.scores_ended is not None or is_in_a_gap(status)
        found = beside_warnings(
            found, status, warnings, conclusion, rules.monitor, config.min_cell, is_behind=is_behind
        )
        recovery = recovery_in_words(found, subject, has_older_fault=has_older_fault(warnings))
        if verdict.kind == "alarm" and found.verdict == "right" and found.scores_everyone:
            step = step_after_recovery(found, subject, is_carried_over=own_status.is_alarm_carried_over)
            verdict = verdict.model_copy(update={"next_step": step, "check_first": None})
    verdict = while_held_back(verdict, conclusion, waits, subject)
    if around.scores_ended is not None:
        verdict = after_last_score(verdict, around.scores_ended, subject)
    sizes = [alarm_size(sized, subject, own_status.explained.get(sized.alarm.alarm_id)) for sized in alarms]
    update = {"warnings": notices, "verdict": verdict, "recovery": recovery, "alarm_sizes": sizes}
    return status.model_copy(update=update)


def _circumstances(status: MonitorStatus, around_alarm: AroundAlarm | None) -> list[str]:
    """Say what an alarm's change goes with, what else moved, and what did not. Nothing is said twice."""
    seen = around_alarm or AroundAlarm(coincided=[], looked_at=[])
    gist = diagnosis_briefly(status.diagnosis)
    others = [sentence for sentence in status.coincided if sentence not in seen.in_diagnosis]
    return [*([gist] if gist else []), *others, *seen.looked_at]
