"""Continuous follow-up: a patient is followed under each new score, and charted a batch at a time."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.continuous.compaction import take_snapshots
from calwatch.episodes.continuous.explanation import explain_followed
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.continuous.snapshots import (
    with_outranked_set_apart,
    with_snapshots,
    without_late_event_snapshots,
    without_snapshots_after,
)
from calwatch.episodes.continuous.trials import with_copies_beside_openings
from calwatch.episodes.expiry import Expiry
from calwatch.episodes.explanation import ExplainedEpisode
from calwatch.episodes.facts import Facts
from calwatch.episodes.follow_up import Charted, FollowUp, LateEvents, MissingStretch, Refusal, charted_rows
from calwatch.episodes.scoring.matching import copy_code
from calwatch.episodes.versions import in_force
from calwatch.events.inputs import Feed
from calwatch.events.times import LONG_AGO


class ContinuousFollowUp(FollowUp):
    """The `FollowUp` of `follow_up: continuous`. Its snapshots are described in `snapshots.py`."""

    snapshot_scope = "folds"
    needs_times_of_day = True

    @property
    def closes_after(self) -> int:
        return self.rules.grace + self.outcome_reach

    def closed_by(self, now: int) -> int:
        return self._last_batch_end(min(now - self.rules.grace, self.rules.held_at) - self.outcome_reach)

    def due_through(self, complete_through: Mapping[Feed, int]) -> int:
        listed = self.rules.monitor.listed
        complete = min(time for feed, time in complete_through.items() if listed(feed))
        return self._last_batch_end(complete - self.outcome_reach)

    def _last_batch_end(self, time: int) -> int:
        return time - time % self.rules.batch

    def open_episodes_begin_after(self, closed_through: int) -> int:
        # A stay that is under way may have opened long before what has been charted of it.
        return LONG_AGO

    def left_out_by(self, missing: MissingStretch, closed_through: int) -> tuple[int, int] | None:
        """Stop follow-up where the stretch begins, and leave out the episodes that look back into it."""
        rules = self.rules
        lookback = {
            # A patient who was scored unseen within the last window is part way through an episode.
            "predictions": rules.window,
            "treatments": rules.treatment_lookback,
            "outcomes": rules.outcome_lookback,
        }[missing.feed]
        after = max(missing.after, closed_through + 1)
        through = missing.through + lookback
        stops_episodes_under_way = closed_through < missing.reached
        return (after, through) if after < through or stops_episodes_under_way else None

    @property
    def outcome_reach(self) -> int:
        # A death changes what the discharge or the score just before it means.
        return max(self.rules.margin_after_ending, self.rules.margin_after_score)

    def charted(self, facts: Facts, starts_after: int, closed_through: int) -> Charted:
        following = Following(without_late_event_snapshots(facts, self.rules), self.rules, starts_after)
        pieces = following.time_at_risk(LONG_AGO, closed_through)
        scores = following.scores.facts[pieces.score]
        last = following.last_moments(np.flatnonzero(following.counts & (following.stop <= closed_through)))
        at_risk = charted_rows(scores.patient, pieces.start, pieces.finish, scores.value, scores.covariates)
        return at_risk | charted_rows(last.patient, last.time, last.fate, last.outcome)

    def awaited(self, facts: Facts, starts_after: int, closed_through: int) -> Charted:
        following = Following(facts, self.rules, starts_after)
        episodes = np.flatnonzero(
            following.is_observed(closed_through) & (following.opened <= closed_through)
        )
        patients = following.scores.facts.patient[following.scores.first[episodes]]
        return charted_rows(patients, following.opened[episodes])

    def after_late_events(self, facts: Facts, late: LateEvents, closed_through: int) -> Facts:
        """What has been charted stays, and the late events act from the time that the chart has reached."""
        as_charted = self._snapshots(in_force(late.facts_before), closed_through)
        facts = with_snapshots(facts, as_charted, for_late_event=True)
        # A late onset or treatment that stops an episode goes into its snapshot at once, since the event
        # itself may be so old that it is deleted before the next batch.
        following = Following(in_force(facts.of_patients(late.patients)), self.rules)
        # An episode that late scores open, and that stops in closed time, is never counted and has no result.
        is_missed = ~following.resumes & (following.stop <= closed_through)
        following.observed_until[is_missed] = following.stop[is_missed]
        following.end_caused[is_missed] = following.stop[is_missed]
        return with_snapshots(facts, take_snapshots(following, closed_through), for_late_event=True)

    def after_late_links(
        self, facts: Facts, charted_from: Facts, relabel: Callable[[Facts], Facts], closed_through: int
    ) -> Facts:
        as_charted = relabel(self._snapshots(charted_from, closed_through))
        return with_snapshots(facts, with_outranked_set_apart(as_charted), for_late_event=True)

    def is_in_held_episode(self, events: Facts, facts: Facts, held_from: int) -> NDArray[np.bool_]:
        """None does, since a snapshot has replaced whatever happened around an old event."""
        return np.zeros(len(events), bool)

    def compacts_through(self, progress: int, scores_kept_for: int, extra: int) -> int:
        return progress - self.closes_after - extra - 1

    def pruning_reads_through(self, progress: int, compacts_through: int) -> int:
        # To tell which of a challenger's scores to copy, every opening in closed time must be known.
        return progress - self.closes_after if self.rules.challengers else compacts_through

    def compact(self, kept: Facts, expiry: Expiry, through: int) -> Facts:
        """Renew the snapshots of every patient who loses a fact that the monitor reads."""
        rules = self.rules
        patients = expiry.patients_losing({*rules.codes, rules.snapshot_code})
        if codes := set(rules.challenger_waits):
            kept = with_copies_beside_openings(kept, expiry, rules)
            losing_old_scores = expiry.patients_losing({*codes, *map(copy_code, codes)}, through)
            patients = np.append(patients, losing_old_scores)
        facts = without_snapshots_after(in_force(expiry.facts.of_patients(patients)), rules, through)
        return with_snapshots(kept, self._snapshots(facts, through), for_late_event=False)

    def _snapshots(self, facts: Facts, through: int) -> Facts:
        return take_snapshots(Following(facts, self.rules), through)

    def explain(
        self,
        facts: Facts,
        closed_through: int,
        refusal: Refusal,
        starts_after: int = LONG_AGO,
        held_from: int = LONG_AGO,
    ) -> list[ExplainedEpisode]:
        return explain_followed(facts, self.rules, closed_through, refusal, starts_after)
