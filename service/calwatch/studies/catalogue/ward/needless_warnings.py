"""How often a sound model on a healthy feed gets a warning in its first year.

Weekends and nine holidays have 0.6 of the volume, and log odds 0.3 higher. Over the year, volume swings by a
fifth and log odds by 0.25. The level is judged every two weeks. The rules were set on all but the untuned
wards.
"""

from collections import Counter
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from calwatch.events.times import DAY
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import closed_episodes, closed_results
from calwatch.monitoring.replay import score_history_of
from calwatch.monitoring.scores.judging import judge_scores
from calwatch.monitoring.scores.shifts import find_shifts
from calwatch.results import KeptResults
from calwatch.simulation.seasons import SeasonalWard
from calwatch.studies.figures import plot_bars
from calwatch.studies.study import Study
from calwatch.studies.tables import Row
from calwatch.studies.wards import heard_daily, watched

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DAYS = 364
LOOKS_EVERY = 14
"""The days between the times at which the monitor is given its episodes, and its level is judged."""
KINDS = ("not_watched", "miscalibrated", "scores_shifted")
WITH_SUBGROUPS = "20 a day, in seven subgroups"
CELLS = {
    "3 patients a day": SeasonalWard(3),
    "20 a day": SeasonalWard(20),
    WITH_SUBGROUPS: SeasonalWard(20),
    "150 a day": SeasonalWard(150),
    "A clinic that shuts at weekends and on holidays": SeasonalWard(30, weekend_volume=0),
    "Rescored every 4 hours, 15 a day": SeasonalWard(15, is_rescored=True),
    "Low scores sent as 0": SeasonalWard(20, zeros=0.03),
    "Swings twice as large, 150 a day": SeasonalWard(
        150, weekend_volume=0.3, weekend_mix=0.6, winter_volume=0.4, winter_mix=0.5, daily_mix=0.1
    ),
    "Case mix that lurches from week to week": SeasonalWard(60, daily_mix=0.3),
    "Untuned: rescored, 4 a day, few at weekends": SeasonalWard(4, weekend_volume=0.2, is_rescored=True),
    "Untuned: 60 a day, sicker on weekdays": SeasonalWard(60, weekend_volume=0.15, weekend_mix=-0.8),
}

Result = dict[str, list[int]]


def run_cell(rng: np.random.Generator, ward: SeasonalWard, subgroups: int) -> list[int]:
    """Count the warnings of each of the `KINDS` that began in the monitor's first year."""
    rules = watched(rng, ward, subgroups)
    feed = heard_daily(DAYS)
    facts = ward.facts(rng, DAYS, rules)
    score_history = score_history_of(facts, rules, [])
    running = RunningMonitor(rules.monitor)
    episodes = closed_episodes(facts, rules, DAYS * DAY)
    results = closed_results(facts, rules, DAYS * DAY)
    days = score_history.days(0, DAYS)
    assert days is not None

    # To judge every day would be slow. A silence can show only after days with no score, so only those are
    # added to the regular looks. Shifts need no looks, since all of them are found at the end.
    after_silence = {days.first + day + 2 for day in np.flatnonzero(days.scores == 0).tolist()}
    kinds_at_each_look = [set[str]()]
    from_episodes: set[str] = set()
    for day in sorted({*range(LOOKS_EVERY, DAYS + 1, LOOKS_EVERY), *after_silence}):
        row = day - days.first
        if day % LOOKS_EVERY == 0:
            is_new = (episodes.time > (day - LOOKS_EVERY) * DAY) & (episodes.time <= day * DAY)
            running.update(episodes[is_new])
            so_far = KeptResults(
                results.rows[results.rows.opened <= day * DAY], min(day * DAY, results.through)
            )
            from_episodes = {warning.kind for warning in running.status(running.assess(so_far)).findings}
        elif days.scores[max(row - 4, 0) : row - 1].any():
            continue  # A silence of under three days is never a warning.
        from_scores = {warning.kind for warning in judge_scores(score_history, rules, feed, day * DAY - 1)}
        kinds_at_each_look.append(from_episodes | from_scores)

    begun = Counter(kind for before, now in pairwise(kinds_at_each_look) for kind in now - before)
    return [begun["not_watched"], begun["miscalibrated"], len(find_shifts(days))]


def run(rng: np.random.Generator) -> Result:
    return {
        name: run_cell(cell_rng, ward, subgroups=7 if name == WITH_SUBGROUPS else 0)
        for cell_rng, (name, ward) in zip(rng.spawn(len(CELLS)), CELLS.items(), strict=True)
    }


def _rates(results: list[Result], name: str) -> list[float]:
    """Return a ward's mean number of warnings in a year, for each of the `KINDS`."""
    return list(np.mean([result[name] for result in results], axis=0))


def table(results: list[Result]) -> list[Row]:
    return [
        {"ward": name}
        | {kind: f"{rate:.2f}" for kind, rate in zip(KINDS, _rates(results, name), strict=True)}
        for name in CELLS
    ]


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7.5, 4)
    axes = figure.add_subplot(xlabel="Needless warnings a year")
    rates = {kind: [_rates(results, name)[place] for name in CELLS] for place, kind in enumerate(KINDS)}
    plot_bars(axes, list(CELLS), rates, height=0.27)


STUDY = Study("How often does a healthy ward get a warning?", 30, run, table, draw)
