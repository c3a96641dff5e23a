"""Challengers' scores and the arms of a hold-out, for continuously followed episodes.

An episode may outlast the scores that decide these, so its snapshot keeps what they showed. A challenger's
scores are deleted before that is taken, and copies of those beside the opening bridge the time between.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.following import Cause, Following
from calwatch.episodes.continuous.scores import Scores
from calwatch.episodes.continuous.snapshots import ArmsSoFar, KeptScore
from calwatch.episodes.expiry import Expiry
from calwatch.episodes.facts import Facts, among
from calwatch.episodes.results.descriptions import arms_of
from calwatch.episodes.rules import Rules
from calwatch.episodes.scoring.arm_history import ArmHistory
from calwatch.episodes.scoring.matching import ChallengerScores, as_copies, copy_code, unspoilt_before
from calwatch.episodes.scoring.trials import Trials
from calwatch.episodes.timeline import Indices
from calwatch.episodes.versions import in_force
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.results.arms import Arm


class FollowedTrials:
    """Looks at some of the episodes of a `Following`, by the facts up to the time `through`."""

    def __init__(self, following: Following, episodes: Indices, through: int) -> None:
        self._following = following
        self._rules = following.rules
        self._episodes = episodes
        self._through = through
        self._first = following.scores.first[episodes]
        self._patient = following.scores.facts.patient[self._first]
        self._subject = following.scores.subject[episodes]
        self._opened = following.opened[episodes]

    def trials(self) -> Trials:
        """Return what the episodes' results say."""
        following = self._following
        matched = {}
        if self._rules.challengers:
            treated = np.where(following.cause == Cause.treatment, following.caused, NEVER)
            before = unspoilt_before(following.opened, following.end_caused, treated)[self._episodes]
            # An episode that ends as it opens is final with that batch, and cannot wait for a later score.
            ended = following.observed_until[self._episodes]
            final_at = ended + -ended % self._rules.batch
            before = np.minimum(before, final_at.clip(max=self._through) + 1)
            for code in self._rules.challenger_waits:
                matched[code] = self._scores_of(code).matched(self._subject, self._opened, before)
        if not self._rules.monitor.hold_out:
            return Trials.without_hold_out(matched, len(self._episodes))
        return Trials(matched, self._arm, self._have_switched())

    def are_first(self) -> NDArray[np.bool_] | bool:
        """Mark each patient's first episode. Only a hold-out needs them told apart, so otherwise all are."""
        if not self._rules.monitor.hold_out:
            return True
        are_first = self._history.are_first(self._patient, self._opened)
        for place, arms in self._remembered_arms.items():
            are_first[place] &= arms.is_first
        return are_first

    def kept_scores(self) -> list[list[KeptScore] | None]:
        """Return each episode's `Snapshot.challengers`."""
        kept: list[list[KeptScore]] = [[] for _ in range(len(self._episodes))]
        for code in self._rules.challenger_waits:
            for scores in self._scores_of(code).beside(self._subject, self._opened, self._through + 1):
                for place in np.flatnonzero(scores.time != NEVER).tolist():
                    kept[place].append((code, int(scores.time[place]), float(scores.risk[place])))
        return [scores or None for scores in kept]

    def arms_so_far(self) -> list[ArmsSoFar] | list[None]:
        """Return each episode's `Snapshot.arms`."""
        if not self._rules.monitor.hold_out:
            return [None] * len(self._episodes)
        before = np.full(len(self._episodes), self._through + 1)
        shown = self._history.last_scored(self._patient, Arm.shown, before)
        hidden = self._history.last_scored(self._patient, Arm.hidden, before)
        columns = (np.asarray(self.are_first()), self._have_switched(), shown, hidden)
        return list(map(ArmsSoFar, *(column.tolist() for column in columns)))

    def _scores_of(self, code: int) -> ChallengerScores:
        scores = self._following.scores
        remembered = [
            (int(scores.subject[episode]), time, risk)
            for episode, snapshot in scores.snapshots.items()
            for its_code, time, risk in snapshot.challengers or ()
            if its_code == code
        ]
        return ChallengerScores(self._facts, code, scores.subjects, self._rules, remembered)

    @property
    def _facts(self) -> Facts:
        facts = self._following.facts_for_trials
        assert facts is not None, "the monitor has no challenger and no hold-out"
        return facts

    @cached_property
    def _arm(self) -> NDArray[np.uint8]:
        return arms_of(self._following.scores.facts.description[self._first])

    def _have_switched(self) -> NDArray[np.bool_]:
        following = self._following
        at_risk_before = following.stop + (following.cause == Cause.treatment)
        before = at_risk_before[self._episodes].clip(max=self._through + 1)
        have_switched = self._history.have_switched(self._patient, self._opened, self._arm, before)
        for place, arms in self._remembered_arms.items():
            have_switched[place] |= arms.has_switched
        return have_switched

    @cached_property
    def _remembered_arms(self) -> dict[int, ArmsSoFar]:
        """What the snapshots have kept, by the place of their episodes among those that are looked at."""
        snapshots = self._following.scores.snapshots
        resumed = np.flatnonzero(self._following.resumes[self._episodes]).tolist()
        stored = {place: snapshots[self._episodes[place]].arms for place in resumed}
        return {place: ArmsSoFar(*arms) for place, arms in stored.items() if arms}

    @cached_property
    def _history(self) -> ArmHistory:
        """The live scores that are held, and those of which the snapshots know."""
        facts = self._facts
        rules = self._rules
        rows = np.flatnonzero(facts.with_code((rules.model, rules.snapshot_code)))
        # A snapshot has the time of one score and the description of another.
        arm = arms_of(facts.description[rows]) * (facts.code[rows] == rules.model)

        scores = self._following.scores
        remembered = [
            (scores.first[episode], time, its_arm)
            for episode, snapshot in scores.snapshots.items()
            if snapshot.arms
            for its_arm, time in ArmsSoFar(*snapshot.arms).last_scored.items()
            if time != LONG_AGO
        ]
        first, times, arms = np.array(remembered, np.int64).reshape(-1, 3).T
        return ArmHistory(
            np.append(facts.patient[rows], scores.facts.patient[first]),
            np.append(facts.time[rows], times),
            np.append(arm, arms.astype(np.uint8)),
            rules.retention,
        )


def trials_of_all(following: Following) -> Trials:
    """Return what every episode's result will say, if no further event comes."""
    return FollowedTrials(following, np.arange(len(following.opened)), NEVER).trials()


def with_copies_beside_openings(kept: Facts, expiry: Expiry, rules: Rules) -> Facts:
    """Add to the `kept` facts a copy of each challenger's score that expires, and may go with an episode."""
    codes = set(rules.challenger_waits)
    patients = expiry.patients_losing(codes)
    if not len(patients):
        return kept
    facts = in_force(expiry.facts.of_patients(patients))
    scores = Scores.of(facts, rules)
    opened = scores.facts.time[scores.first]
    for episode, snapshot in scores.snapshots.items():
        opened[episode] = snapshot.opened

    for code in codes:
        beside = ChallengerScores(facts, code, scores.subjects, rules).beside(scores.subject, opened)
        rows = np.unique(np.concatenate([found.row for found in beside]))
        found = facts[rows[rows >= 0]]
        expiring = expiry.facts[expiry.is_expired & (expiry.facts.code == code)]
        copies = as_copies(found[among(found.fingerprints(), expiring.fingerprints())], code)
        present = kept[kept.code == copy_code(code)]
        kept = Facts.concat([kept, copies[~among(copies.fingerprints(), present.fingerprints())]])
    return kept
