"""What differs between the two kinds of follow-up when a monitor's past is joined again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from calwatch.episodes.continuous.following import Following
from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.fixed.openers import saved_openers
from calwatch.episodes.fixed.results import Windows
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.inputs import Feed
from calwatch.feeds.clocks import Clock, due_through, settled_through
from calwatch.monitoring.charting.shares import ClosingSpan, ShareReader
from calwatch.stream.store.patients.loading import Patients


class PastFollowUp(Protocol):
    """Episodes that opened by the time `seam` stay as they were charted, and the later ones are redone."""

    def due(self, shares: ShareReader, rules: Rules, clocks: Mapping[Feed, Clock]) -> ClosingSpan:
        """Return the span of all that the clocks allow a monitor to close."""

    def scores_before_seam(self, rules: Rules) -> int:
        """Say for how long before the seam the scores must all be at hand."""

    def resumed(self, facts: Facts, rules: Rules, charted: Episodes, seam: int) -> Facts:
        """Add to standing facts what keeps the episodes after the seam in step with the `charted` ones.

        It is needed if Kafka has deleted the earlier scores.
        """

    def under_way(self, facts: Facts, rules: Rules, seam: int, through: int) -> Patients:
        """Find among facts in force whose episode opened by the seam, and goes on after `through`."""


class PastWindows:
    """The `PastFollowUp` of `follow_up: fixed`."""

    def due(self, shares: ShareReader, rules: Rules, clocks: Mapping[Feed, Clock]) -> ClosingSpan:
        through = due_through(clocks, rules)
        for index in range(shares.number if rules.needs_negatives else 0):
            joined = Windows(shares.read(index), rules, through).episodes()
            through = settled_through(joined[joined.time <= through], through, clocks["outcomes"], rules)
        return ClosingSpan(through, final_through=clocks["predictions"].less(rules.grace) - rules.window)

    def scores_before_seam(self, rules: Rules) -> int:
        # A charted episode does not name its encounter, so only its score can say which that is.
        return rules.window if rules.by_encounter else 0

    def resumed(self, facts: Facts, rules: Rules, charted: Episodes, seam: int) -> Facts:
        """Save each subject's last opener, since which score opens an episode depends on all earlier ones."""
        last_window = seam - rules.window
        openers = charted[(last_window < charted.time) & (charted.time <= seam)]
        openers = openers[among(openers.patient, facts.patient)]
        scores = in_force(facts)
        scores = scores[(scores.code == rules.model) & (last_window < scores.time) & (scores.time <= seam)]

        # A subject with scores in the last window, and no opener in it, has an episode that ends by the seam.
        candidates = [replace(scores, time=np.full(len(scores), last_window))]
        opener_keys = mix(openers.patient, openers.time, openers.risk.view(np.uint64))
        score_keys = mix(scores.patient, scores.time, np.ascontiguousarray(scores.value).view(np.uint64))
        candidates.append(scores[among(score_keys, opener_keys)])
        if not rules.by_encounter:
            deleted = openers[~among(opener_keys, score_keys)]
            bare = Facts.bare(deleted.patient, deleted.time, np.zeros(len(deleted), np.uint64))
            candidates.append(
                replace(bare, value=deleted.risk, is_label=deleted.is_label, covariates=deleted.covariates)
            )
        saved = Facts.concat(candidates)
        saved = replace(saved, code=np.full(len(saved), rules.snapshot_code, np.uint64))
        return Facts.concat([facts, saved_openers(saved, rules, seam)])

    def under_way(self, facts: Facts, rules: Rules, seam: int, through: int) -> Patients:
        """Nobody has, since an episode is charted whole."""
        return facts.patient[:0]


class PastStays:
    """The `PastFollowUp` of `follow_up: continuous`."""

    def due(self, shares: ShareReader, rules: Rules, clocks: Mapping[Feed, Clock]) -> ClosingSpan:
        return ClosingSpan(due_through(clocks, rules))

    def scores_before_seam(self, rules: Rules) -> int:
        # A stay that is under way has a score in every window, and so cannot pass for a new one.
        return rules.window

    def resumed(self, facts: Facts, rules: Rules, charted: Episodes, seam: int) -> Facts:
        return facts

    def under_way(self, facts: Facts, rules: Rules, seam: int, through: int) -> Patients:
        following = Following(facts, rules)
        patients = following.scores.facts.patient[following.scores.first]
        found: Patients = patients[(following.opened <= seam) & (following.end > through)]
        return found


_BY_KIND: Mapping[str, PastFollowUp] = {"fixed": PastWindows(), "continuous": PastStays()}


def past_follow_up(rules: Rules) -> PastFollowUp:
    """Return the class for a monitor's kind of follow-up."""
    return _BY_KIND[rules.monitor.follow_up]
