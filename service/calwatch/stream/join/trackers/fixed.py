"""Tracks open episodes under fixed follow-up, by an index of the predictions that opened them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np

from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.facts import Facts, distinct
from calwatch.episodes.fixed.completion import completed
from calwatch.episodes.fixed.openers import count_opened_after, find_openers
from calwatch.episodes.fixed.results import Windows
from calwatch.episodes.results import JoinedResults
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times
from calwatch.episodes.versions import in_force
from calwatch.events.inputs import Feed
from calwatch.events.times import NEVER
from calwatch.feeds.clocks import Clock, due_through, settled_through
from calwatch.stream.join.renewals import Ongoing, Renewals
from calwatch.stream.join.trackers.tracker import Closed, FactChange, done_through
from calwatch.stream.store.monitors.failures import contained_join
from calwatch.stream.store.patients import opened
from calwatch.stream.store.patients.loading import FACTS_PER_STEP, PATIENTS_PER_STEP, LoadedPatients, Mask
from calwatch.stream.store.patients.opened import DueOpeners, OpenerRange
from calwatch.stream.store.results.writing import unfinished_rows
from calwatch.stream.store.step import Step

# However many monitors share a step, each may close this many episodes, so that none crawls.
_FEWEST_PER_MONITOR = 500


class FixedTracker:
    """The `Tracker` of `follow_up: fixed`. All the monitors of one model share an index."""

    def note_arrivals(self, step: Step, rules: Rules, arriving: Facts) -> None:
        """Do nothing, since it takes a patient's other scores to tell whether one opens an episode."""

    def recount(self, step: Step, frontier: Frontier, change: FactChange) -> Ongoing:
        rules = frontier.rules
        before = _scores(change.before, change.before_by_code, rules)
        after = _scores(change.after, change.after_by_code, rules)
        openers = _index_and_count(step, frontier, before, after)
        return Ongoing(openers.patient, openers.encounter, openers.time, openers.time + rules.window)

    def openings_settled_through(self, step: Step, rules: Rules) -> int:
        # A later opener may yet give way to a score that comes out of order.
        return step.state.clocks["predictions"].less(rules.grace)

    def are_renewals(self, scored: Times, known: Ongoing, frontier: Frontier) -> Mask:
        # An opener that has been pruned may have left nothing behind.
        return known.opened >= frontier.held_from

    def renew(self, step: Step, frontier: Frontier, renewals: Renewals, change: FactChange) -> None:
        """A score within the known episode is a repeat. The first one beyond it opens the next episode."""
        rules = frontier.rules
        beyond = renewals.beyond(change.arriving, rules)
        if not len(beyond):
            return
        patients = distinct(beyond.patient)
        before = renewals.beyond(change.before.of_patients(patients), rules)
        after = renewals.beyond(change.after.of_patients(patients), rules)
        openers = _index_and_count(step, frontier, before, after)
        renewals.move_on(rules, openers[openers.time <= self.openings_settled_through(step, rules)])

    def close(self, step: Step, monitors: Sequence[Rules]) -> Iterator[Closed]:
        """The monitors close together, so that each patient is read once for all of them."""
        dues = [due for rules in monitors if (due := _Due.of(step, rules)).ranges]
        if not dues:
            return

        found, facts = _read_due(step, [wanted for due in dues for wanted in due.ranges])
        reached = {rules.monitor.name: done_through(step.state, rules) for rules in monitors}
        for due in dues:
            closed = _close(step, due, found, facts)
            reached[due.rules.monitor.name] = min(closed.through, closed.awaits_scores_after)
            yield closed

        for model in {wanted.model for wanted, openers in found.items() if len(openers.patients)}:
            slowest = min(reached[rules.monitor.name] for rules in monitors if rules.model == model)
            opened.forget(step, model, slowest)

    def rebuild(self, step: Step, rules: Rules, facts: Facts) -> None:
        entry = step.state.monitors[rules.monitor.name]
        openers = find_openers(facts, rules).predictions
        entry.open = int(np.count_nonzero(openers.time > entry.closed_through))
        opened.index(step, rules.model, openers[openers.time > done_through(step.state, rules)])


class _Due(NamedTuple):
    """The openers that one monitor must read now. Either range may be None."""

    rules: Rules
    to_chart: OpenerRange | None
    to_complete: OpenerRange | None
    """Those of charted episodes whose results have waited for scores that are now all in."""

    @classmethod
    def of(cls, step: Step, rules: Rules) -> Self:
        def between(after: int, through: int) -> OpenerRange | None:
            return OpenerRange(rules.model, after, through) if after < through else None

        clocks = step.state.clocks
        entry = step.state.monitors[rules.monitor.name]
        scored_through = min(_scored_through(clocks, rules), entry.closed_through)
        return cls(
            rules,
            to_chart=between(entry.closed_through, due_through(clocks, rules)),
            to_complete=between(entry.results.awaits_scores_after, scored_through),
        )

    @property
    def ranges(self) -> list[OpenerRange]:
        return [wanted for wanted in (self.to_chart, self.to_complete) if wanted]


def _scored_through(clocks: Mapping[Feed, Clock], rules: Rules) -> int:
    """The latest opening of an episode all of whose scores are in."""
    return clocks["predictions"].less(rules.grace) - rules.window


def _close(step: Step, due: _Due, found: Mapping[OpenerRange, DueOpeners], facts: Facts) -> Closed:
    """Complete one monitor's waiting results and close its next episodes, as far as they have been read."""
    rules = due.rules
    clocks = step.state.clocks
    entry = step.state.monitors[rules.monitor.name]
    after = entry.closed_through
    waits_after = entry.results.awaits_scores_after
    if due.to_complete:
        waits_after = found[due.to_complete].through
        if waits_after == after:
            waits_after = NEVER
    patients, through = found[due.to_chart] if due.to_chart else (facts.patient[:0], after)

    closed = Closed(rules, None, through, None)
    with contained_join(step, rules):
        if len(patients):
            # Rows become final in the order of their openings, so that one time says which are waiting.
            final_through = min(_scored_through(clocks, rules), waits_after)
            closed = _settled(facts.of_patients(patients), rules, after, through, clocks, final_through)
        if entry.results.has_unfinished and (closed.results is not None or due.to_complete):
            waiting = _earlier_rows(step, due, found, facts)
            parts = [waiting] if closed.results is None else [waiting, closed.results]
            closed = closed._replace(results=JoinedResults.concat(parts))
    return closed._replace(awaits_scores_after=min(waits_after, closed.awaits_scores_after))


def _earlier_rows(
    step: Step, due: _Due, found: Mapping[OpenerRange, DueOpeners], facts: Facts
) -> JoinedResults:
    """Read the monitor's rows that were not final, and complete those that are due."""
    rules = due.rules
    rows = unfinished_rows(step, rules.monitor.name)
    if due.to_complete:
        patients, through = found[due.to_complete]
        rejoined = Windows(facts.of_patients(patients), rules, through).results(
            due.to_complete.after, through
        )
        is_the_last = through == step.state.monitors[rules.monitor.name].closed_through
        rows = completed(rows, rejoined.rows, NEVER if is_the_last else through, rules.kept_keys)
    # The monitor has counted them already, so they need no key by which it could refuse them.
    return JoinedResults(rows, np.zeros(len(rows), np.uint64), are_whole_windows=True)


def _scores(facts: Facts, by_code: dict[int, Indices], rules: Rules) -> Facts:
    """Pick out the monitor's scores and saved openers."""
    rows = [by_code[code] for code in (rules.model, rules.snapshot_code) if code in by_code]
    return facts[np.concatenate(rows)] if rows else facts[:0]


def _index_and_count(step: Step, frontier: Frontier, before: Facts, after: Facts) -> Facts:
    """Index and count the open episodes of some patients whose scores have changed. Returns all openers."""
    rules = frontier.rules
    openers = find_openers(after, rules).predictions
    opened.index(step, rules.model, openers.only(openers.time > done_through(step.state, rules)))
    are_open = int(np.count_nonzero(openers.time > frontier.closed_through))
    were_open = count_opened_after(before, rules, frontier.closed_through) if len(before) else 0
    step.state.monitors[rules.monitor.name].open += are_open - were_open
    return openers


def _read_due(step: Step, wanted: Sequence[OpenerRange]) -> tuple[Mapping[OpenerRange, DueOpeners], Facts]:
    """Find as many patients from the start of each range as one step may read, and their facts in force."""
    most = max(PATIENTS_PER_STEP // len(wanted), _FEWEST_PER_MONITOR)
    while True:
        found = opened.between(step, wanted, most)
        patients = [openers.patients for openers in found.values()]
        heads = LoadedPatients.heads(step.redis, step.keys, distinct(*patients), step.state.feature_keys)
        size = int(heads.sizes().sum()) * heads.weight
        if most == 1 or size <= FACTS_PER_STEP:
            return found, in_force(heads.opened(step.redis, step.keys).facts)
        # Aim at half of what is allowed, so that the next try is likely to fit.
        taken = min(most, max(map(len, patients)))
        most = max(1, taken * FACTS_PER_STEP // (2 * size))


def _settled(
    facts: Facts, rules: Rules, after: int, through: int, clocks: Mapping[Feed, Clock], final_through: int
) -> Closed:
    """Close the episodes that opened between two times, up to the first that must wait for a negative.

    The results of those that opened after `final_through` are not final.
    """
    windows = Windows(facts, rules, through)
    joined = windows.episodes()
    due = joined[(after < joined.time) & (joined.time <= through)]
    through = settled_through(due, through, clocks["outcomes"], rules)
    results = windows.results(after, through, final_through)
    waits_after = NEVER if results.rows.is_final.all() else max(after, final_through)
    return Closed(rules, due[due.time <= through], through, results, waits_after)
