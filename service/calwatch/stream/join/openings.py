"""What arrivals do to the open episodes: their counts, and the indexes that will find them when due."""

from collections.abc import Sequence

from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.facts import Facts, among
from calwatch.stream.join.renewals import Renewals
from calwatch.stream.join.trackers import tracker_of
from calwatch.stream.join.trackers.tracker import FactChange
from calwatch.stream.store.monitors.failures import contained_join
from calwatch.stream.store.patients import saving
from calwatch.stream.store.patients.loading import more_often
from calwatch.stream.store.step import Step


def note_arrivals(step: Step, frontiers: Sequence[Frontier], arriving: Facts) -> None:
    """Index, for every monitor, whatever can be indexed from the arrivals alone."""
    for frontier in frontiers:
        with contained_join(step, frontier.rules):
            tracker_of(frontier.rules).note_arrivals(step, frontier.rules, arriving)


def count_renewed(
    step: Step,
    frontiers: Sequence[Frontier],
    renewals: Renewals,
    arriving: Facts,
    before: Facts,
    after: Facts,
) -> None:
    """Update every monitor's open episodes for the patients whose arrivals are all renewals.

    `arriving` are those renewals, as far as they are in force. `before` and `after` are the facts in force
    that the step has read, of these and other patients, without and with the arrivals.
    """
    change = FactChange(arriving, before, after)
    for frontier in frontiers:
        with contained_join(step, frontier.rules):
            tracker_of(frontier.rules).renew(step, frontier, renewals, change)


def count_open(
    step: Step,
    frontiers: Sequence[Frontier],
    renewals: Renewals,
    arriving: Facts,
    before: Facts,
    after: Facts,
) -> None:
    """Update every monitor's open episodes for the patients who were read whole.

    `before` and `after` are all the facts in force of those patients, without and with the arrivals. An
    episode is remembered of each patient who has so many facts that renewals will save reading them.
    """
    change = FactChange(arriving, before, after)
    arrived_codes = arriving.by_code().keys()
    may_displace = bool((arriving.retracted | (arriving.event_id != 0)).any())
    with_many_facts = more_often(after.patient, saving.MOST_LOOSE)
    for frontier in frontiers:
        rules = frontier.rules
        score_codes = {rules.model, rules.snapshot_code}
        gains_scores = bool(score_codes & arrived_codes)
        may_lose_scores = may_displace and bool(score_codes & change.before_by_code.keys())
        if not gains_scores and not may_lose_scores:
            continue
        tracker = tracker_of(rules)
        with contained_join(step, rules):
            episodes = tracker.recount(step, frontier, change)
            if len(with_many_facts):
                episodes = episodes[among(episodes.patient, with_many_facts)]
                renewals.remember(frontier, episodes.one_each(tracker.openings_settled_through(step, rules)))
