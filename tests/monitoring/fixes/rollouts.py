"""Ordinary hospitals whose model is replaced by new versions, and a monitor that watches them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from calwatch.events.coded import Coded
from calwatch.events.times import DAY
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import close
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.results import KeptResults
from calwatch.simulation.ordinary import ScoresInForce, Shift, step


class Version(NamedTuple):
    """From `day` on it scores a `share` of the patients, and adds its `moves` to the first one's log odds."""

    name: str
    day: float
    moves: tuple[Shift, ...] = ()
    share: float = 1


def times(odds, unit=None):
    return step(-math.inf, odds, unit=unit)


def events(patients, rules, truth, versions):
    """Return the facts of patients whose true log odds are the first version's, plus the `truth`."""
    first = ScoresInForce(patients.admitted[:, None], patients.log_odds, patients.unit[:, None])
    true = sum((shift(first) for shift in (*patients.shifts, *truth)), patients.log_odds)
    scores = patients.log_odds.copy()
    names = np.full(len(scores), "first", object)
    draws = np.arange(len(scores)) % 20 / 20
    for version in versions:
        is_its = (patients.admitted >= version.day) & (draws < version.share)
        scores[is_its] = sum((move(first) for move in version.moves), patients.log_odds)[is_its]
        names[is_its] = version.name
    facts = replace(patients, log_odds=scores, shifts=(lambda _: true - scores,)).facts(rules)
    texts, places = np.unique([f'["{name}",{{}}]' for name in names], return_inverse=True)
    places = np.where(facts.code == rules.model, places[facts.patient.astype(np.intp) - 1] + 1, 0)
    return replace(facts, description=Coded.listed(["", *texts.tolist()], places))


def watch(facts, rules, days, answers=None, stride=10):
    """Run a monitor for some days, `stride` at a time. `answers` has what is done to it on some days."""
    now = days * DAY + rules.closes_after
    closed = close([facts], rules, now)
    results = KeptResults(closed.results.rows, rules.follow_up.closed_by(now))
    parts = list(closed.parts)
    episodes = parts[0].concat(parts)
    history = ScoreHistory()
    is_score = facts.code == rules.model
    history.add(facts.only(is_score), rules)
    seen = set(
        zip((facts.time[is_score] // DAY).tolist(), facts.description.places[is_score].tolist(), strict=True)
    )
    history.note([(rules.model, day, "version", f"{place:03}") for day, place in seen], rules)
    running = RunningMonitor(rules.monitor)
    for day in range(0, days, stride):
        if answers and day in answers:
            running = answers[day](running) or running
        rows = slice(*episodes.time.searchsorted([day * DAY, (day + stride) * DAY], "right"))
        running.update(episodes[rows], history, lambda since: results)
    assert running.state.error is None, running.state.error
    return running


def pages(running):
    """Return the days of a monitor's alarms."""
    return [alarm.time.timestamp() / 86_400 for alarm in running.state.totals.alarms]
