"""Judges a monitor's results since a new version or a closed alarm, for all patients and for some groups."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np

from calwatch.episodes.rules import Rules
from calwatch.events.assessment import Ranking
from calwatch.events.proof.recovery import Obstacle
from calwatch.events.times import DAY, from_micros
from calwatch.findings.proof.recovery import Recovering
from calwatch.findings.sizes import can_be_shown
from calwatch.monitoring.anchors.evidence import MATERIAL, NEAR_ENOUGH
from calwatch.monitoring.anchors.looks import Looks
from calwatch.monitoring.anchors.ranking import ranking_of
from calwatch.monitoring.levels.assessment import Assessment
from calwatch.monitoring.levels.groups import StatusGroups
from calwatch.monitoring.levels.treated import among_latest
from calwatch.monitoring.recovery.evidence import LONGEST_DAYS, DailyEvidence, Decision
from calwatch.monitoring.recovery.starts import NewStart, start_of_recovery
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.scores.mixing.judging import end_of_mixing
from calwatch.review.follow_up import follows_stays, last_whole_window
from calwatch.review.ratios import LevelSums, is_hidden_by_treatment, level_of
from calwatch.review.tallies import Mask

# An answer is shown for a year from the start, after which the warnings about the last twelve months cover
# the same patients. One that came late is shown for a quarter.
_SHOWN_FROM_START = 365 * DAY
_SHOWN_FROM_ANSWER = 90 * DAY
# The present rate of cases is that of so many latest days.
_DAYS_OF_A_RATE = 28
# A new version's share of the patients is its share of so many latest episodes.
_LATEST_EPISODES = 100


class _Group(NamedTuple):
    """All patients or one subgroup, with what its episodes since the start show."""

    name: str | None
    members: Mask
    evidence: DailyEvidence
    decision: Decision


def recovery_of(
    assessment: Assessment,
    off_groups: Sequence[str],
    is_in_a_hole: Mask,
    score_history: ScoreHistory | None,
    zone: tzinfo,
) -> Recovering | None:
    """Say whether the model is right since its latest change, or None if the question does not arise.

    Besides all patients and the alarm's subgroup, it judges the `off_groups`, which have the warning
    `miscalibrated`. The rows that were charted inside a hole are no evidence either way.
    """
    state = assessment.state
    if assessment.has_labels or state.config.assumption != "exchangeability":
        return None
    start = start_of_recovery(state, assessment.versions)
    if start is None or assessment.has_too_few_patients:
        return None
    judge = _Judge(assessment, off_groups, is_in_a_hole, zone)
    # Where two versions scored a patient, which of them opened the episode can depend on their risks.
    mixed_until = end_of_mixing(score_history, judge.newest + DAY) if score_history else None
    if mixed_until and mixed_until > start.time:
        start = start.moved_to(mixed_until, assessment.versions)
    changed_at = start.time
    start = judge.after_interventions(start)
    groups = judge.groups(start)
    found = judge.finding(start, groups)

    if state.has_raised_alarm:
        return found
    if found.verdict == "not_yet_known":
        shown_until = start.time + LONGEST_DAYS * DAY
    else:
        answered_at = max(group.decision.time or start.time for group in groups)
        shown_until = max(start.time + _SHOWN_FROM_START, answered_at + _SHOWN_FROM_ANSWER)
    is_old = judge.newest > min(shown_until, changed_at + LONGEST_DAYS * DAY + _SHOWN_FROM_ANSWER)
    return None if is_old or start.time > changed_at + _SHOWN_FROM_START else found


class _Judge:
    """One monitor's results, ready to be judged from any start."""

    def __init__(
        self, assessment: Assessment, off_groups: Sequence[str], is_in_a_hole: Mask, zone: tzinfo
    ) -> None:
        self._assessment = assessment
        self._off_groups = off_groups
        self._is_in_a_hole = is_in_a_hole
        self._zone = zone
        self._opened = assessment.versions.opened
        self.newest = int(assessment.cohort.opened.max(initial=self._opened.min()))

    def after_interventions(self, start: NewStart) -> NewStart:
        """Begin the count again at a later restart or dismissal, since the model may have been mended then.

        One that had already been shown right keeps its proof, unless its monitor was redefined.
        """
        state = self._assessment.state
        is_redefined = self._assessment.kept.changes_since() > 0
        if (start.rows & is_redefined).any():
            start = start.moved_to(int(self._opened[is_redefined].max()) + 1, self._assessment.versions)
        restarted_at = max(state.totals.newest + 1, state.since) if state.began is None else state.began
        closed = [state.totals.closed.time] if state.totals.closed else []
        for time in sorted([restarted_at, *closed]):
            if time > start.time:
                until_then = self.groups(replace(start, rows=start.rows & (self._opened < time)))
                if any(group.decision.answer != "right" for group in until_then):
                    start = start.moved_to(time, self._assessment.versions)
        return start

    def groups(self, start: NewStart) -> list[_Group]:
        """Judge the alarm's subgroup if it had one, then all patients, and then any other group."""
        assessment = self._assessment
        everybody = np.ones(len(self._opened), np.bool_)
        of_alarm = start.alarm.subgroup.casefold() if start.alarm and start.alarm.subgroup else None
        wanted = {name.casefold() for name in self._off_groups} | {of_alarm} - {None}
        members: list[tuple[str | None, Mask]] = [(None, everybody)]
        if wanted:
            state = assessment.state
            listed = StatusGroups.of(
                assessment.kept.rows, everybody, state.config, state.encoding, assessment.min_cell
            )
            members += [(name, rows) for name, rows in listed.members() if name.casefold() in wanted]
        members.sort(key=lambda group: (group[0] and group[0].casefold()) != of_alarm)
        groups = []
        for name, rows in members:
            cohort = assessment.cohort.among(start.rows & rows & ~self._is_in_a_hole)
            evidence = DailyEvidence.of(cohort, start.time, self.newest, assessment.looks.allowance)
            groups.append(_Group(name, rows, evidence, evidence.decision()))
        return groups

    def finding(self, start: NewStart, groups: list[_Group]) -> Recovering:
        """Combine the groups' answers: wrong if any is wrong, and right only if all are."""
        assessment = self._assessment
        wrong = [group for group in groups if group.decision.answer == "still_wrong"]
        undecided = [group for group in groups if group.decision.answer == "not_yet_known"]
        told = (wrong or undecided or groups)[0]
        level = level_of(assessment.cohort.among(start.rows & told.members), assessment.min_cell)
        versions = assessment.versions.names_among(start.rows)
        is_new = start.after == "new_version"
        is_latest = among_latest(self._opened, _LATEST_EPISODES)
        found = Recovering(
            verdict="not_yet_known",
            after=start.after,
            since=from_micros(start.time),
            versions=versions if is_new else [],
            subgroup=told.name,
            level=level.model_copy(update={"versions": versions})
            if level and can_be_shown(level, assessment.min_cell)
            else None,
            follows_an_alarm=start.alarm is not None,
            scores_everyone=bool(start.rows[is_latest].all()),
        )
        if wrong:
            # The level that is shown has the rows of any hole in it too, and must not gainsay the answer.
            if level and 1 / NEAR_ENOUGH < level.ratio < NEAR_ENOUGH:
                return found.model_copy(update={"obstacle": "missing_data"})
            return found.model_copy(update={"verdict": "still_wrong"})
        ranking = self._ranking(start)
        if ranking and ranking.fault:
            return found.model_copy(update={"verdict": "still_wrong", "ranking_fault": ranking.fault})
        if obstacle := self._obstacle(start, groups, ranking, found):
            return found.model_copy(update={"obstacle": obstacle})
        if undecided:
            known_at = self._known_at(start, undecided)
            if known_at is None and self._known_at(start, undecided, with_doubt=False):
                return found.model_copy(update={"obstacle": "later_treatment"})
            return found.model_copy(update={"known_at": known_at})
        return found.model_copy(update={"verdict": "right"})

    def _ranking(self, start: NewStart) -> Ranking | None:
        """Judge the slope and the AUC since the start, as `ranks_poorly` does those of the last year."""
        assessment = self._assessment
        rows = start.rows & ~self._is_in_a_hole
        looks = Looks(rows, assessment.versions, assessment.cohort, assessment.looks.allowance, self._zone)
        return ranking_of(looks, assessment.figures, assessment.min_cell)

    def _obstacle(
        self, start: NewStart, groups: list[_Group], ranking: Ranking | None, found: Recovering
    ) -> Obstacle | None:
        """Find a reason, other than too few cases, why the model cannot be called right."""
        of_alarm = start.alarm.subgroup if start.alarm else None
        if of_alarm and (groups[0].name or "").casefold() != of_alarm.casefold():
            return "subgroup_gone"
        if is_hidden_by_treatment(self._assessment.cohort.among(start.rows)):
            return "treatment"
        if any(group.decision.answer != "right" for group in groups):
            return None
        # Only the rows of a hole can have taken the level that is shown out of this range.
        if found.level and not 1 / MATERIAL < found.level.ratio < MATERIAL:
            return "missing_data"
        # The first scores of a sound model that rescores its patients can have almost any slope.
        slope = ranking.slope if ranking and not follows_stays(self._assessment.state.config) else None
        if slope and not (1 / MATERIAL < slope.value < MATERIAL or slope.low <= 1 <= slope.high):
            return "slope"
        return None

    def _known_at(
        self, start: NewStart, undecided: list[_Group], *, with_doubt: bool = True
    ) -> datetime | None:
        """Forecast when the last of the undecided groups will have its answer, outcomes' delay included.

        The doubt is what treatment after later scores hides. It does not shrink as patients come.
        """
        assessment = self._assessment
        is_recent = self._opened > self.newest - _DAYS_OF_A_RATE * DAY
        days = min(max((self.newest - int(self._opened.min())) / DAY, 1), _DAYS_OF_A_RATE)
        is_latest = among_latest(self._opened, _LATEST_EPISODES) & (self._opened >= start.time)
        share = start.rows[is_latest].mean() if is_latest.any() else 1
        times = []
        for group in undecided:
            recent = LevelSums.of(assessment.cohort.among(is_recent & group.members))
            evidence = group.evidence
            if not with_doubt:
                recent = recent._replace(doubt=0)
                evidence = evidence.without_doubt()
            time = evidence.likely_decided_at(share * np.array(recent) / days)
            if time is None:
                return None
            times.append(time)
        config = assessment.state.config
        kept = assessment.kept
        delay = self.newest - Rules.of(config).follow_up.closed_by(self.newest)
        delay += max(kept.through - last_whole_window(kept, config), 0) if follows_stays(config) else 0
        return from_micros(max(times) + delay)
