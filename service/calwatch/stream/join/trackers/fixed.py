"""Tracks open episodes under fixed follow-up, by an index of the predictions that opened them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.facts import Facts, distinct
from calwatch.episodes.fixed.openers import count_opened_after, find_openers
from calwatch.episodes.fixed.results import Windows
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times
from calwatch.episodes.versions import in_force
from calwatch.events.inputs import Feed
from calwatch.events.times import LONG_AGO
from calwatch.feeds.clocks import Clock, due_through, settled_through
from calwatch.stream.join.renewals import Ongoing, Renewals
from calwatch.stream.join.trackers.tracker import Closed, FactChange
from calwatch.stream.store.monitors.failures import contained_join
from calwatch.stream.store.patients import opened
from calwatch.stream.store.patients.loading import FACTS_PER_STEP, PATIENTS_PER_STEP, LoadedPatients, Mask
from calwatch.stream.store.patients.opened import DueOpeners, OpenerRange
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
        clocks = step.state.clocks
        reached = {
            rules.monitor.name: step.state.monitors[rules.monitor.name].closed_through for rules in monitors
        }
        due: list[tuple[Rules, OpenerRange]] = []
        for rules in monitors:
            wanted = OpenerRange(rules.model, reached[rules.monitor.name], due_through(clocks, rules))
            if wanted.after < wanted.through:
                due.append((rules, wanted))
        if not due:
            return

        found, facts = _read_due(step, [wanted for _, wanted in due])
        for rules, wanted in due:
            patients, through = found[wanted]
            closed = Closed(rules, None, through, None)
            if len(patients):
                with contained_join(step, rules):
                    closed = _settled(facts.of_patients(patients), rules, wanted.after, through, clocks)
            reached[rules.monitor.name] = closed.through
            yield closed

        for model in {wanted.model for wanted, openers in found.items() if len(openers.patients)}:
            slowest = min(reached[rules.monitor.name] for rules in monitors if rules.model == model)
            opened.forget(step, model, slowest)

    def close_past(self, facts: Facts, rules: Rules, clocks: Mapping[Feed, Clock]) -> Closed:
        return _settled(facts, rules, LONG_AGO, due_through(clocks, rules), clocks)

    def rebuild(self, step: Step, rules: Rules, facts: Facts) -> None:
        entry = step.state.monitors[rules.monitor.name]
        openers = find_openers(facts, rules).predictions
        still_open = openers[openers.time > entry.closed_through]
        entry.open = len(still_open)
        opened.index(step, rules.model, still_open)


def _scores(facts: Facts, by_code: dict[int, Indices], rules: Rules) -> Facts:
    """Pick out the monitor's scores and saved openers."""
    rows = [by_code[code] for code in (rules.model, rules.snapshot_code) if code in by_code]
    return facts[np.concatenate(rows)] if rows else facts[:0]


def _index_and_count(step: Step, frontier: Frontier, before: Facts, after: Facts) -> Facts:
    """Index and count the open episodes of some patients whose scores have changed. Returns all openers."""
    rules = frontier.rules
    openers = find_openers(after, rules).predictions
    still_open = openers.only(openers.time > frontier.closed_through)
    opened.index(step, rules.model, still_open)
    were_open = count_opened_after(before, rules, frontier.closed_through) if len(before) else 0
    step.state.monitors[rules.monitor.name].open += len(still_open) - were_open
    return openers


def _read_due(step: Step, wanted: Sequence[OpenerRange]) -> tuple[Mapping[OpenerRange, DueOpeners], Facts]:
    """Find as many patients from the start of each range as one step may read, and their facts in force."""
    most = max(PATIENTS_PER_STEP // len(wanted), _FEWEST_PER_MONITOR)
    while True:
        found = opened.between(step, wanted, most)
        patients = [openers.patients for openers in found.values()]
        heads = LoadedPatients.heads(step.redis, step.keys, distinct(*patients))
        size = int(heads.sizes().sum())
        if most == 1 or size <= FACTS_PER_STEP:
            return found, in_force(heads.opened(step.redis, step.keys).facts)
        # Aim at half of what is allowed, so that the next try is likely to fit.
        taken = min(most, max(map(len, patients)))
        most = max(1, taken * FACTS_PER_STEP // (2 * size))


def _settled(facts: Facts, rules: Rules, after: int, through: int, clocks: Mapping[Feed, Clock]) -> Closed:
    """Close the episodes that opened between two times, up to the first that must wait for a negative."""
    windows = Windows(facts, rules, through)
    joined = windows.episodes()
    due = joined[(after < joined.time) & (joined.time <= through)]
    through = settled_through(due, through, clocks["outcomes"], rules)
    return Closed(rules, due[due.time <= through], through, windows.results(after, through))
