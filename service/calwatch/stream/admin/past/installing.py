"""Puts recharted monitors in place of the stored ones, as part of one step."""

from collections.abc import Sequence
from dataclasses import dataclass

from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.stream.admin.past.features import RecountedFeatures, keep_spellings
from calwatch.stream.admin.past.putting_back import put_back
from calwatch.stream.admin.past.recharting import Recharting
from calwatch.stream.admin.past.rejoining import OpenFacts
from calwatch.stream.admin.past.scores import with_arrivals
from calwatch.stream.admin.reread import Reread
from calwatch.stream.store.monitors import MonitorStore
from calwatch.stream.store.monitors.journal import replace_journal
from calwatch.stream.store.monitors.scores import save_score_history
from calwatch.stream.store.step import Step


@dataclass(frozen=True)
class Recharted:
    """A monitor as it stands once it has been taken through its past."""

    chart: Recharting
    """Its `progress` has all the points that are to be stored, and the alarms that are to be raised."""
    open_facts: OpenFacts
    awaits_scores_after: int
    features: RecountedFeatures


def install(step: Step, config: Config, reread: Reread, monitors: Sequence[Recharted]) -> None:
    """Store these monitors' charts, scores and open episodes. Set their results and omissions first.

    Each goes back to the time through which it was recharted, and the leader closes again what has come due
    since then.
    """
    reread.catch_up(step.state)
    keep_spellings(step, config, reread)
    held = [_with_what_has_come(step, reread, recharted) for recharted in monitors]
    all_rules = [recharted.open_facts.frontier.rules for recharted in monitors]
    under_way = {
        rules.snapshot_code: recharted.open_facts.under_way
        for rules, recharted in zip(all_rules, monitors, strict=True)
    }
    put_back(step, config, all_rules, Facts.concat(held), merge=True, under_way=under_way)

    store = MonitorStore(config)
    for rules, recharted in zip(all_rules, monitors, strict=True):
        name = rules.monitor.name
        chart = recharted.chart
        replace_journal(step, name, chart.journal_entries, chart.journal_progress.model_copy())
        step.writes.delete(step.keys.points(name))
        store.save(step, rules.monitor, chart.running, chart.progress, None)
        store.assess(step, rules.monitor)
        # The step cannot see its own deletions, so the leader works the figures out once more.
        step.state.monitors[name].has_new_results = True


def _with_what_has_come(step: Step, reread: Reread, recharted: Recharted) -> Facts:
    """Store how far a monitor has closed, and its histories. Returns its open facts and the arrivals."""
    frontier = recharted.open_facts.frontier
    name = frontier.rules.monitor.name
    entry = step.state.monitors[name]
    entry.closed_through = frontier.closed_through
    entry.results.awaits_scores_after = recharted.awaits_scores_after
    entry.results.note_versions(reread.sightings, frontier.rules.model)
    entry.judged = None

    before = recharted.open_facts.facts
    after = reread.with_arrivals(before, [frontier])
    score_history = with_arrivals(recharted.chart.score_history, frontier, before, after)
    score_history.note(reread.sightings, frontier.rules)
    step.writes.delete(step.keys.score_history(name))
    save_score_history(step, name, score_history)
    recharted.features.store(step, frontier, before, after)
    return after
