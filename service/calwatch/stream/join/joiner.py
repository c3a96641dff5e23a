"""The steps of the join: take in the inbox, close due episodes, delete what has expired."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.config.values import format_duration
from calwatch.episodes.arrivals import MAX_EVENTS_PER_PATIENT, Admitted, Frontier
from calwatch.episodes.expiry import UnreadScores
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.retention import Retention
from calwatch.episodes.rules import Rules
from calwatch.events.health import DeadLetter
from calwatch.events.times import LONG_AGO, micros
from calwatch.feeds.gaps import with_gaps
from calwatch.feeds.holes import held_back
from calwatch.feeds.patients.listed import CodeIndex
from calwatch.monitoring import Progress
from calwatch.stream.join.admission import admit_batches
from calwatch.stream.join.closing import close_due, closed_through, expire_results_of_removed, keep_results
from calwatch.stream.join.health.lateness import LatenessMeter, StepArrivals
from calwatch.stream.join.health.recounting import counts_over_limit
from calwatch.stream.join.renewals import Renewals
from calwatch.stream.join.stays.indexing import index_held_stays, note_need
from calwatch.stream.join.trackers.tracker import done_through
from calwatch.stream.store.batches import Batch
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.monitors.failures import contained_join
from calwatch.stream.store.patients import loading
from calwatch.stream.store.patients.loading import FACTS_PER_STEP, PATIENTS_PER_STEP, LoadedPatients
from calwatch.stream.store.patients.saving import save
from calwatch.stream.store.patients.stays import expire_claims
from calwatch.stream.store.results.writing import announce_results
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step

# One step takes at most so many batches from the inbox.
_BATCHES_PER_STEP = 32
# To prune a challenger's scores, its patients are read nearly whole. So a step takes on fewer of them.
_WEIGHT_OF_CHALLENGERS = 4


class Joiner:
    """Runs the join's steps under one configuration. Only the leader calls them.

    `take_in`, `close` and `prune` each fill in and commit one `Step`. Each returns False, and commits
    nothing, if it has nothing to do.
    """

    def __init__(self, config: Config) -> None:
        self._config = config
        self.monitors = MonitorStore(config)
        self.counts = self.monitors.counts
        self._rules_without_gaps = [Rules.under(config, monitor) for monitor in config.monitors]
        self._renewals = Renewals()
        self._listed = CodeIndex(config)
        self._lateness = LatenessMeter(config, self.counts)

    def frontiers(self, state: JoinState) -> list[Frontier]:
        """Say for each monitor how far it has closed, and from when its patients' facts are still held."""
        progress = self.progress(state)
        retention = self.retention(state)
        return [
            Frontier(
                rules,
                state.monitors[rules.monitor.name].starts_after,
                closed_through(state, rules),
                retention.held_from(rules, progress),
            )
            for rules in self._rules(state)
        ]

    def take_in(self, step: Step) -> bool:
        """Move batches from the inbox to their patients."""
        entries = step.redis.lrange(step.keys.inbox, 0, _BATCHES_PER_STEP - 1)
        if not entries:
            return False
        waiting = [Batch.from_bytes(entry) for entry in entries]
        note_need(step, [batch.facts for batch in waiting])
        if index_held_stays(step, self._listed.shadow_codes):
            step.commit()
            return True
        frontiers = self.frontiers(step.state)
        retention = self.retention(step.state)
        with self._renewals.following(step.state):
            batches, admitted = admit_batches(
                step, waiting, frontiers, retention, self._renewals, self._listed
            )
        grace = min(rules.grace for rules in self._rules_without_gaps)
        for batch in batches:
            step.state.take_in(batch, micros(self._config.kafka.max_leap), grace)
            if batch.summary.generation == step.state.topics[batch.summary.topic].generation:
                for profile in batch.summary.profiles.values():
                    step.count(profile.counts)
        if admitted:
            self._report_refused(step, batches, admitted)
            facts = Facts.concat([batch.facts for batch in batches])
            if len(admitted.over_limit):
                step.count(counts_over_limit(self._config, facts[admitted.over_limit], batches))
            arrivals = StepArrivals(
                batches, facts, admitted, lambda old: retention.expiry(old) < self.progress(step.state)
            )
            self._lateness.measure(step, arrivals, frontiers)
        step.writes.ltrim(step.keys.inbox, len(batches), -1)
        step.commit()
        return True

    def close(self, step: Step) -> bool:
        """Close the episodes that the clocks have passed, advance their monitors, and keep the results."""
        if step.state.start_waits:
            return False
        has_moved = False
        keep = micros(self._config.redis.keep_results)
        for closed in close_due(step, self._rules(step.state)):
            monitor = closed.rules.monitor
            entry = step.state.monitors[monitor.name]
            stood_at = entry.closed_through
            has_moved |= closed.through > stood_at
            has_moved |= closed.awaits_scores_after > entry.results.awaits_scores_after
            entry.results.awaits_scores_after = closed.awaits_scores_after
            entry.closed_through = closed.through
            if closed.results is not None:
                announce_results(step, monitor.name, closed.results.rows)
            progress = Progress()
            if closed.episodes:
                progress = self.monitors.advance(step, monitor, closed.episodes)
                entry.open = max(0, entry.open - int(np.count_nonzero(closed.episodes.fate != Fate.open)))
            keep_results(step, closed, stood_at, progress.refused, keep)
            if progress.has_moved_an_alarm:
                # Prometheus pages with the verdict that it first scrapes, so that must have the alarm's size.
                self.monitors.assess(step, monitor)
        if has_moved:
            expire_results_of_removed(step, keep)
            step.commit()
        return has_moved

    def prune(self, step: Step) -> bool:
        """Delete the facts that can no longer matter."""
        progress = self.progress(step.state)
        expiring = loading.expiring(step, progress, PATIENTS_PER_STEP)
        if not len(expiring):
            return self._prune_stays(step, progress)
        retention = self.retention(step.state)
        has_challengers = any(rules.challengers for rules in self._rules_without_gaps)
        most_facts = FACTS_PER_STEP // (_WEIGHT_OF_CHALLENGERS if has_challengers else 1)
        # Take fewer patients until the facts that must be read of them fit in one step.
        while True:
            heads = LoadedPatients.heads(step.redis, step.keys, expiring, step.state.feature_keys)
            # Chunks that hold nothing but recent scores have nothing to delete, so they stay unread.
            wanted = ~retention.are_recent_scores(heads.chunks.code, heads.chunks.first, progress)
            fitting = heads.sizes(wanted).cumsum().searchsorted(most_facts // heads.weight) + 1
            if fitting >= len(expiring):
                break
            expiring = expiring[:fitting]
        read = heads.opened(step.redis, step.keys, wanted)
        unread = UnreadScores(read.unread.patient, read.unread.code)
        kept = retention.prune(read.facts, progress, unread, partial(contained_join, step))
        with self._renewals.following(step.state):
            save(step, read, kept, retention)
        step.commit()
        return True

    def _prune_stays(self, step: Step, progress: int) -> bool:
        """Forget the stays that no event has named for long. Returns False if there are none."""
        if step.state.stays.needed_at is None:
            return False
        has_expired = expire_claims(step, progress - self.retention(step.state).lifetime_of_stays)
        if has_expired:
            step.commit()
        return has_expired

    def _rules(self, state: JoinState) -> list[Rules]:
        """Return each monitor's rules, with the gaps and the holds that are known by now."""
        health = state.health
        return [
            held_back(
                with_gaps(rules, state.monitors[rules.monitor.name].omissions), health.holes, health.held_at
            )
            for rules in self._rules_without_gaps
        ]

    def retention(self, state: JoinState) -> Retention:
        """Return the rules for how long facts are kept."""
        return Retention(self._rules(state), micros(self._config.redis.retention))

    def progress(self, state: JoinState) -> int:
        """Return the time that every feed has reached, and that every monitor has dealt with."""
        monitors = (done_through(state, rules) + rules.closes_after for rules in self._rules_without_gaps)
        return max(min(*monitors, state.slowest(self._config)), LONG_AGO)

    def _report_refused(self, step: Step, batches: Sequence[Batch], admitted: Admitted) -> None:
        """Count the late and refused arrivals, and queue their dead letters."""
        batch_of_row = np.repeat(np.arange(len(batches)), [len(batch.facts) for batch in batches])
        offsets = np.concatenate([batch.offsets for batch in batches])
        retention = format_duration(self._config.redis.retention)
        expired = f"any episode that it belongs to closed over redis.retention ({retention}) ago"
        too_many = f"the patient already has {MAX_EVENTS_PER_PATIENT:,} events in store"
        refusals: list[tuple[NDArray[np.intp], Literal["late", "rejected"], str]] = [
            (admitted.late, "late", "late: it would have changed an episode that was already closed"),
            (admitted.too_old, "late", f"late: {expired}"),
            (admitted.over_limit, "rejected", too_many),
        ]
        letters = []
        for rows, kind, reason in refusals:
            for row in rows.tolist():
                summary = batches[batch_of_row[row]].summary
                topic = step.state.topics[summary.topic]
                if kind == "late":
                    topic.late += 1
                else:
                    topic.rejected += 1
                letter = DeadLetter(
                    kind=kind,
                    topic=summary.topic,
                    partition=summary.partition,
                    offset=int(offsets[row]),
                    reason=reason,
                )
                letters.append(letter.model_dump_json())
        if letters:
            step.writes.rpush(step.keys.dead_letters, *letters)
