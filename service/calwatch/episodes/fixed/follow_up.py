"""Fixed follow-up: an episode is one window from its first score, and is charted when that has passed."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.expiry import Expiry
from calwatch.episodes.explanation import ExplainedEpisode
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.fixed.explanation import explain_windows
from calwatch.episodes.fixed.join import join
from calwatch.episodes.fixed.openers import saved_openers, with_saved_openers
from calwatch.episodes.follow_up import Charted, FollowUp, LateEvents, MissingStretch, Refusal, charted_rows
from calwatch.episodes.subjects.numbering import Subjects
from calwatch.episodes.versions import in_force
from calwatch.events.inputs import Feed
from calwatch.events.times import LONG_AGO, NEVER


class FixedFollowUp(FollowUp):
    """The `FollowUp` of `follow_up: fixed`. Its snapshot of a subject is a copy of their latest opener."""

    snapshot_scope = "pins"
    needs_times_of_day = False

    @property
    def closes_after(self) -> int:
        return self._longest_window + self.rules.grace

    @property
    def _longest_window(self) -> int:
        return max(self._outcomes_awaited_for, self.rules.treatment_window)

    @property
    def _outcomes_awaited_for(self) -> int:
        # A death may be stamped after the window's end, and yet belong to a discharge within the window.
        return self.rules.window + self.rules.margin_after_ending

    def closed_by(self, now: int) -> int:
        return min(now - self.rules.grace, self.rules.held_at) - self._longest_window

    def due_through(self, complete_through: Mapping[Feed, int]) -> int:
        treatments_due = NEVER
        if self.rules.treatments:
            # Treatments are awaited to the episode's end, since the warning `treatment_timing` counts them.
            treatments_due = complete_through["treatments"] - self._longest_window
        outcomes_due = complete_through["outcomes"] - self._outcomes_awaited_for
        return min(complete_through["predictions"], treatments_due, outcomes_due)

    def open_episodes_begin_after(self, closed_through: int) -> int:
        return closed_through

    def left_out_by(self, missing: MissingStretch, closed_through: int) -> tuple[int, int] | None:
        """Leave out every episode whose window or lookback meets the stretch."""
        rules = self.rules
        if missing.feed == "predictions" and missing.reached != LONG_AGO:
            # A missing score is only a missing episode, which biases nothing.
            return None
        window, lookback = {
            "predictions": (0, 0),
            "treatments": (rules.treatment_window, rules.treatment_lookback),
            "outcomes": (self._outcomes_awaited_for, rules.outcome_lookback),
        }[missing.feed]
        after = max(missing.after - window, closed_through)
        through = missing.through + lookback
        return (after, through) if after < through else None

    @property
    def outcome_reach(self) -> int:
        rules = self.rules
        # A report that the outcome did not occur counts up to `grace` after the window's end.
        negatives_count_for = rules.window + rules.grace if rules.needs_negatives else 0
        return max(self._outcomes_awaited_for, negatives_count_for)

    def charted(self, facts: Facts, starts_after: int, closed_through: int) -> Charted:
        joined = join(facts, self.rules, closed_through)
        closed = joined[(joined.fate != Fate.open) & (joined.time > starts_after)]
        outcome = closed.outcome & (closed.fate == Fate.monitored)
        return charted_rows(closed.patient, closed.time, closed.fate, closed.risk, closed.covariates, outcome)

    def awaited(self, facts: Facts, starts_after: int, closed_through: int) -> Charted:
        """There are none, since a result is final when its episode is charted."""
        return set()

    def after_late_events(self, facts: Facts, late: LateEvents, closed_through: int) -> Facts:
        """Only a late score needs anything: it could move the opening of every later episode."""
        if not late.changes_scores:
            return facts
        openers = saved_openers(in_force(late.facts_before), self.rules, closed_through)
        return with_saved_openers(facts, openers)

    def after_late_links(
        self, facts: Facts, charted_from: Facts, relabel: Callable[[Facts], Facts], closed_through: int
    ) -> Facts:
        openers = saved_openers(charted_from, self.rules, closed_through)
        return with_saved_openers(facts, relabel(openers))

    def is_in_held_episode(self, events: Facts, facts: Facts, held_from: int) -> NDArray[np.bool_]:
        """An event belongs to a held episode if its patient has a held score shortly before it."""
        patients = Subjects(events, by_encounter=False)
        scores = patients.timeline(facts, (facts.code == self.rules.model) & (facts.time >= held_from))
        return scores.count(patients.of_prediction, events.time - self.closes_after, events.time) > 0

    def compacts_through(self, progress: int, scores_kept_for: int, extra: int) -> int:
        return progress - scores_kept_for - 1

    def pruning_reads_through(self, progress: int, compacts_through: int) -> int:
        return compacts_through

    def compact(self, kept: Facts, expiry: Expiry, through: int) -> Facts:
        """Save the last opener of each patient who is still scored, so that their episodes do not shift."""
        model = self.rules.model
        if model not in expiry.codes_lost_by_remaining_patients:
            return kept
        still_scored = expiry.of_remaining_patients.of_patients(expiry.patients_still_scored(model))
        return with_saved_openers(kept, saved_openers(still_scored, self.rules, through))

    def explain(
        self,
        facts: Facts,
        closed_through: int,
        refusal: Refusal,
        starts_after: int = LONG_AGO,
        held_from: int = LONG_AGO,
    ) -> list[ExplainedEpisode]:
        since = max(held_from, starts_after + 1)
        # Where facts are deleted at all, a challenger's go sooner than the others.
        horizon = LONG_AGO if held_from == LONG_AGO else closed_through - self.rules.challenger_lasts
        return explain_windows(facts, self.rules, closed_through, refusal, since, horizon)
