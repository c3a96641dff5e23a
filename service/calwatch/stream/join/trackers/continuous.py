"""Tracks open episodes under continuous follow-up, by an index of the patients who are observed."""

from collections.abc import Iterator, Sequence

from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.continuous.batches import batches
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.continuous.results import followed_results
from calwatch.episodes.facts import Facts, among
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Times
from calwatch.episodes.versions import in_force
from calwatch.events.times import NEVER
from calwatch.feeds.clocks import due_through
from calwatch.stream.join.renewals import Ongoing, Renewals
from calwatch.stream.join.trackers.tracker import Closed, FactChange
from calwatch.stream.store.monitors.failures import contained_join
from calwatch.stream.store.patients import followed, loading
from calwatch.stream.store.patients.loading import Mask
from calwatch.stream.store.step import Step

# A step takes on few new patients, because one who is followed continuously may hold hundreds of scores.
_NEWLY_FOLLOWED_PER_STEP = 1_000


class ContinuousTracker:
    """The `Tracker` of `follow_up: continuous`. Each monitor has an index of its own."""

    def note_arrivals(self, step: Step, rules: Rules, arriving: Facts) -> None:
        # Snapshots are among the arrivals when a merge has moved them to another patient.
        is_score = arriving.with_code((rules.model, rules.snapshot_code))
        if is_score.any():
            followed.note_scores(step, rules, arriving[is_score])

    def recount(self, step: Step, frontier: Frontier, change: FactChange) -> Ongoing:
        rules = frontier.rules
        entry = step.state.monitors[rules.monitor.name]
        if rules.model in change.before_by_code or rules.snapshot_code in change.before_by_code:
            before = Following(change.before, rules, frontier.starts_after)
            entry.open -= int(before.is_open(frontier.closed_through).sum())
        after = Following(change.after, rules, frontier.starts_after)
        entry.open += int(after.is_open(frontier.closed_through).sum())
        firsts = after.scores.facts[after.scores.first]
        return Ongoing(firsts.patient, firsts.encounter, firsts.time, after.end)

    def openings_settled_through(self, step: Step, rules: Rules) -> int:
        # The latest episode is always the one to remember, since only that one can be prolonged.
        return NEVER

    def are_renewals(self, scored: Times, known: Ongoing, frontier: Frontier) -> Mask:
        # A score beyond the end opens a new episode, which the patient's whole past bears on.
        return scored <= known.end

    def renew(self, step: Step, frontier: Frontier, renewals: Renewals, change: FactChange) -> None:
        """Each score puts off its episode's end, and the count stays as it is."""
        renewals.prolong(change.arriving, frontier.rules)

    def close(self, step: Step, monitors: Sequence[Rules]) -> Iterator[Closed]:
        for rules in monitors:
            due = due_through(step.state.clocks, rules)
            if due > step.state.monitors[rules.monitor.name].closed_through:
                yield _close_batches(step, rules, due)

    def rebuild(self, step: Step, rules: Rules, facts: Facts) -> None:
        entry = step.state.monitors[rules.monitor.name]
        entry.open = int(Following(facts, rules, entry.starts_after).is_open(entry.closed_through).sum())
        self.note_arrivals(step, rules, facts)


def _close_batches(step: Step, rules: Rules, due: int) -> Closed:
    """Close one monitor's next batches, up to `due` at most, and move its index on."""
    entry = step.state.monitors[rules.monitor.name]
    patients, through = followed.between(step, rules, entry.closed_through, due, _NEWLY_FOLLOWED_PER_STEP)
    facts = in_force(loading.load(step.redis, step.keys, patients, step.state.feature_keys).facts)

    # If the join fails, nobody is known to be done but those whose facts have all been pruned.
    closed = Closed(rules, None, through, None)
    still_observed = facts.patient
    with contained_join(step, rules):
        following = Following(facts, rules, entry.starts_after)
        # A treated patient stays in the index too, until their result is final.
        is_under_way = following.is_observed(through) & (following.opened <= through)
        still_observed = following.scores.facts.patient[following.scores.first[is_under_way]]
        results = followed_results(following, entry.closed_through, through, entry.results_after)
        closed = Closed(rules, batches(following, entry.closed_through, through), through, results)

    later_scores = facts[(facts.code == rules.model) & (facts.time > through)]
    followed.move_on(step, rules, patients[~among(patients, still_observed)], later_scores)
    return closed
