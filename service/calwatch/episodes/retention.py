"""When a fact can no longer matter, and what must be left in its place when it is deleted."""

from collections.abc import Sequence
from contextlib import nullcontext

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.amendments.rows import AMENDMENT, AMENDMENT_LASTS
from calwatch.episodes.amendments.withdrawing import withdrawn
from calwatch.episodes.deaths.unlisted import DIED
from calwatch.episodes.expiry import NO_UNREAD_SCORES, Expiry, UnreadScores
from calwatch.episodes.facts import Facts, distinct
from calwatch.episodes.links import PART_OF, PART_OF_LASTS, STAY_OF
from calwatch.episodes.rules import DEATH_REMEMBERED, Guard, Rules
from calwatch.episodes.scoring.matching import copy_code
from calwatch.episodes.subjects.moved_visits import MOVED
from calwatch.episodes.timeline import Times
from calwatch.episodes.versions import with_earlier_versions
from calwatch.events.times import LONG_AGO, LONGEST_DAY


class Retention:
    """Gives each fact an expiry, to be held against `progress`: the time to which every monitor is done.

    A fact is kept until `extra`, which is `redis.retention`, after the last thing that it could change has
    closed. Where an episode goes on beyond that, compaction leaves a snapshot in the place of its old facts.
    No challenger's score is ever late, so it goes as soon as the episodes that it could go with have closed.
    """

    def __init__(self, monitors: Sequence[Rules], extra: int) -> None:
        self._monitors = monitors
        self._extra = extra
        self.codes = frozenset(code for rules in monitors for code in (*rules.codes, *rules.challenger_waits))
        """The codes of the events that some monitor reads."""
        self._lifetimes = _lifetimes(monitors, extra)
        self._deaths = {DIED, *(code for rules in monitors for code in rules.deaths)}
        for code in self._deaths:
            self._lifetimes[code] += DEATH_REMEMBERED
        self.lifetime_of_stays = self._lifetimes[STAY_OF]
        """How long it is remembered whose a stay is, after the last fact that said so."""
        # Other codes are those of corrections, which need only outwait the versions that they displace.
        self._lifetime_of_others = max(rules.grace for rules in monitors)

    def expiry(self, facts: Facts) -> Times:
        """For each fact, the progress after which it may be deleted."""
        expiry = self.expiry_of(facts.code, facts.time)
        # A record that a patient is alive, as any update of them may be, is kept no longer than others.
        rows = np.flatnonzero((facts.value == 0) | (facts.retracted & (facts.event_id != 0)))
        rows = rows[facts[rows].with_code(self._deaths)] if len(rows) else rows
        delay = facts.recorded_at[rows].clip(min=facts.time[rows]) - facts.time[rows]
        expiry[rows] -= (DEATH_REMEMBERED - delay).clip(min=0)
        return expiry

    def expiry_of(self, code: NDArray[np.uint64], time: Times) -> Times:
        """The progress after which facts with these codes and times may be deleted."""
        codes = distinct(code)
        lifetimes = [self._lifetimes.get(number, self._lifetime_of_others) for number in codes.tolist()]
        return time + np.array(lifetimes, np.int64)[codes.searchsorted(code)]

    def held_from(self, rules: Rules, progress: int) -> int:
        """The earliest prediction time for which the monitor's whole episode is still held."""
        return progress - min(
            self._lifetimes[code] - (0 if code == rules.model else rules.lookback) for code in rules.codes
        )

    def are_recent_scores(self, code: NDArray[np.uint64], time: Times, progress: int) -> NDArray[np.bool_]:
        """Mark the codes and times of scores that are too recent for any snapshot to cover.

        `prune` need not read such scores. It need only be told who has them.
        """
        needed_through: dict[int, int] = {}
        for rules in self._monitors:
            compacts_through = self._compacts_through(rules, progress)
            needs = [(rules.model, rules.follow_up.pruning_reads_through(progress, compacts_through))]
            for challenger in rules.challenger_waits:
                needs.append((challenger, max(compacts_through, progress - self._lifetimes[challenger])))
            for model, through in needs:
                needed_through[model] = max(needed_through.get(model, LONG_AGO), through + 1)
        is_recent = np.zeros(len(code), bool)
        for model, through in needed_through.items():
            is_recent |= (code == model) & (time > through)
        return is_recent

    def prune(
        self, facts: Facts, progress: int, unread: UnreadScores = NO_UNREAD_SCORES, guard: Guard = nullcontext
    ) -> Facts:
        """Return the facts that still matter, with snapshots wherever a patient's episodes go on.

        `facts` are all the standing facts of some patients, but for the recent scores told of in `unread`.
        """
        is_expired = with_earlier_versions(facts, self.expiry(facts) < progress)
        if (facts.code[is_expired] == AMENDMENT).any():
            # An event that is kept for longer, such as a death, must not count again for lack of them.
            is_expired[~is_expired] = withdrawn(facts)[~is_expired] & ~withdrawn(facts[~is_expired])
        expiry = Expiry(facts, is_expired, unread)
        kept = facts[~is_expired]
        for rules in self._monitors:
            with guard(rules):
                kept = rules.follow_up.compact(kept, expiry, self._compacts_through(rules, progress))
        # The snapshot of an episode that ended long ago has itself expired.
        return kept[self.expiry(kept) >= progress]

    def _compacts_through(self, rules: Rules, progress: int) -> int:
        return rules.follow_up.compacts_through(progress, self._lifetimes[rules.model], self._extra)


def _lifetimes(monitors: Sequence[Rules], extra: int) -> dict[int, int]:
    """For each code, how long after its own time a fact is kept: the longest that any monitor needs."""
    lifetimes: dict[int, int] = {}
    for rules in monitors:
        # A negative counts up to `grace` after the end, and may come that much out of order.
        after_closing = max(extra, rules.grace if rules.needs_negatives else 0)
        lifetime_of_score = rules.closes_after + after_closing
        # A date covers its day, and a time within that day must outlast it.
        lifetime_of_event = lifetime_of_score + rules.lookback + LONGEST_DAY
        for code in rules.codes:
            lifetime = lifetime_of_score if code == rules.model else lifetime_of_event
            lifetimes[code] = max(lifetimes.get(code, 0), lifetime)
        for code in rules.challenger_waits:
            lifetimes[code] = max(lifetimes.get(code, 0), rules.closes_after + rules.challenger_lasts)
    for rules in monitors:
        # Under a hold-out, a snapshot tells of its scores until the patient's next episode has one too.
        remembered_for = extra if rules.monitor.hold_out else 0
        lifetimes[rules.snapshot_code] = lifetimes[rules.model] + rules.window + remembered_for
        # A copy lasts until the live score that it goes with has expired, and so left a snapshot.
        for code in map(copy_code, rules.challenger_waits):
            lifetimes[code] = max(lifetimes.get(code, 0), lifetimes[rules.model] + rules.challenger_lasts)
    longest = max(lifetimes.values())
    lifetimes[PART_OF] = longest + PART_OF_LASTS
    lifetimes[MOVED] = longest + PART_OF_LASTS
    lifetimes[AMENDMENT] = longest + AMENDMENT_LASTS
    lifetimes[STAY_OF] = lifetimes[PART_OF]
    lifetimes[DIED] = longest
    return lifetimes
