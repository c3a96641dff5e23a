"""Closes what the clocks have passed, under each kind of follow-up, and keeps the indexes that find it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from calwatch.episodes.continuous.batches import batches
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts, among, distinct
from calwatch.episodes.join import join
from calwatch.episodes.openers import count_opened_after
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.feeds.clocks import due_through, settled_through
from calwatch.stream.store import followed, patients
from calwatch.stream.store.state import JoinState
from calwatch.stream.store.step import Step

PATIENTS_PER_STEP = 20_000
_FEWEST_PER_MONITOR = 500
# A patient who is followed continuously may hold hundreds of scores.
_NEWLY_FOLLOWED_PER_STEP = 1_000


class Closed(NamedTuple):
    rules: Rules
    episodes: Episodes | None
    through: int


def closed_through(state: JoinState, rules: Rules) -> int:
    return state.monitors[rules.monitor.name].closed_through


def close_windows(step: Step, monitors: Sequence[Rules]) -> Iterator[Closed]:
    """The due episodes of the monitors with fixed follow-up."""
    state, clocks = step.state, step.state.clocks
    fixed = [rules for rules in monitors if not rules.continuous]
    windows = [
        (rules, (rules.model, after, through))
        for rules in fixed
        if (after := closed_through(state, rules)) < (through := due_through(clocks, rules))
    ]
    if not windows:
        return
    most = max(PATIENTS_PER_STEP // len(windows), _FEWEST_PER_MONITOR)
    found = patients.predicted_between(step, (window for _, window in windows), most)
    facts = in_force(patients.load(step.redis, step.keys, distinct(*(own for own, _ in found.values()))))
    reached = {rules.monitor.name: closed_through(state, rules) for rules in fixed}
    for rules, window in windows:
        (own, through), episodes = found[window], None
        if len(own):
            joined = join(facts.of_patients(own), rules, through)
            due = joined[(window[1] < joined.time) & (joined.time <= through)]
            through = settled_through(due, through, clocks["outcomes"], rules)
            episodes = due[due.time <= through]
        reached[rules.monitor.name] = through
        yield Closed(rules, episodes, through)
    for model in {window[0] for window, (own, _) in found.items() if len(own)}:
        slowest = min(reached[rules.monitor.name] for rules in fixed if rules.model == model)
        patients.forget_predictions(step, model, slowest)


def close_batches(step: Step, monitors: Sequence[Rules]) -> Iterator[Closed]:
    """The due batches of the monitors with continuous follow-up."""
    for rules in monitors:
        entry, due = step.state.monitors[rules.monitor.name], due_through(step.state.clocks, rules)
        if not rules.continuous or due <= entry.closed_through:
            continue
        own, through = followed.between(step, rules, entry.closed_through, due, _NEWLY_FOLLOWED_PER_STEP)
        facts = in_force(patients.load(step.redis, step.keys, own))
        following = Following(facts, rules, entry.starts_after)
        under_way = following.scores.first[following.is_open(through) & (following.opened <= through)]
        done = own[~among(own, following.scores.facts.patient[under_way])]
        followed.move_on(step, rules, done, facts[(facts.code == rules.model) & (facts.time > through)])
        yield Closed(rules, batches(following, entry.closed_through, through), through)


def note_arrivals(
    step: Step, monitors: Sequence[Rules], arriving: Facts, before: Facts, after: Facts
) -> None:
    """Index the new predictions, and keep the counts of open episodes right. The rest are facts in force."""
    arrived, held, now_held = arriving.by_code(), before.by_code(), after.by_code()
    for model in {rules.model for rules in monitors if not rules.continuous} & arrived.keys():
        patients.index_predictions(step, model, arriving[arrived[model]])
    may_displace = bool((arriving.retracted | (arriving.event_id != 0)).any())
    for rules in monitors:
        entry = step.state.monitors[rules.monitor.name]
        # A merge brings a patient's folds along.
        scores = [arrived[code] for code in (rules.model, rules.saved_opener) if code in arrived]
        if rules.continuous and scores:
            followed.note_scores(step, rules, arriving[np.concatenate(scores)])
        if not scores and not (may_displace and rules.model in held):
            continue
        for sign, facts, rows in ((1, after, now_held), (-1, before, held)):
            if rules.continuous:
                is_open = Following(facts, rules, entry.starts_after).is_open(entry.closed_through)
                entry.open += sign * int(is_open.sum())
            elif rules.model in rows:
                own = facts[np.append(rows[rules.model], rows.get(rules.saved_opener, rows[rules.model][:0]))]
                entry.open += sign * count_opened_after(own, rules, entry.closed_through)
