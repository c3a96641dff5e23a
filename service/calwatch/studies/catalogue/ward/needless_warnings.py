"""How often a sound model on a healthy feed gets a warning in its first year.

Weekends and nine holidays have 0.6 of the volume, and log odds 0.3 higher. Over the year, volume swings by a
fifth and log odds by 0.25. The level is judged every two weeks. The rules were set on all but the untuned
wards.
"""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from calwatch.events.times import DAY
from calwatch.monitoring import RunningMonitor
from calwatch.monitoring.closing import closed_episodes
from calwatch.monitoring.replay import score_history_of
from calwatch.monitoring.scores.judging import judge_scores
from calwatch.monitoring.scores.shifts import find_shifts
from calwatch.simulation.seasons import SeasonalWard
from calwatch.studies.study import Study
from calwatch.studies.tables import Row
from calwatch.studies.wards import heard_daily, watched

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DAYS, LOOKS_EVERY = 364, 14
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
    "Swings twice as large, 150 a day": SeasonalWard(150, 0.3, 0.6, 0.4, 0.5, 0.1),
    "Case mix that lurches from week to week": SeasonalWard(60, daily_mix=0.3),
    "Untuned: rescored, 4 a day, few at weekends": SeasonalWard(4, 0.2, is_rescored=True),
    "Untuned: 60 a day, sicker on weekdays": SeasonalWard(60, 0.15, -0.8),
}

Result = dict[str, list[int]]


def run_cell(rng: np.random.Generator, ward: SeasonalWard, subgroups: int) -> list[int]:
    """How many warnings of each kind began in the monitor's first year."""
    rules, feed = watched(rng, ward, subgroups), heard_daily(DAYS)
    facts = ward.facts(rng, DAYS, rules)
    score_history, running = score_history_of(facts, rules, []), RunningMonitor(rules.monitor)
    episodes, standing = closed_episodes(facts, rules, DAYS * DAY)[0], [set[str]()]
    days = score_history.days(0, DAYS)
    assert days is not None
    # A silence can show only after a day with no score, and a shift is noted whenever it comes.
    silent = {days.first + day + 2 for day in np.flatnonzero(days.scores == 0).tolist()}
    own: set[str] = set()
    for day in sorted({*range(LOOKS_EVERY, DAYS + 1, LOOKS_EVERY), *silent}):
        if day % LOOKS_EVERY == 0:
            running.update(
                episodes[(episodes.time > (day - LOOKS_EVERY) * DAY) & (episodes.time <= day * DAY)]
            )
            own = {warning.kind for warning in running.status().findings}
        elif days.scores[max(day - days.first - 4, 0) : day - days.first - 1].any():
            continue
        standing.append(
            own | {warning.kind for warning in judge_scores(score_history, rules, feed, day * DAY - 1)}
        )
    begun = [sum(kind in now - before for before, now in pairwise(standing)) for kind in KINDS[:2]]
    return [*begun, len(find_shifts(days))]


def run(rng: np.random.Generator) -> Result:
    return {
        name: run_cell(own, ward, 7 * (name == WITH_SUBGROUPS))
        for own, (name, ward) in zip(rng.spawn(len(CELLS)), CELLS.items(), strict=True)
    }


def _rates(results: list[Result], name: str) -> list[float]:
    return list(np.mean([each[name] for each in results], axis=0))


def table(results: list[Result]) -> list[Row]:
    return [
        {"ward": name}
        | {kind: f"{rate:.2f}" for kind, rate in zip(KINDS, _rates(results, name), strict=True)}
        for name in CELLS
    ]


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7.5, 4)
    axes, rows = figure.add_subplot(xlabel="Needless warnings a year"), np.arange(len(CELLS))
    for place, kind in enumerate(KINDS):
        axes.barh(
            rows + 0.27 * (place - 1), [_rates(results, name)[place] for name in CELLS], 0.27, label=kind
        )
    axes.set_yticks(rows, list(CELLS))
    axes.invert_yaxis()
    axes.legend()


STUDY = Study("How often does a healthy ward get a warning?", 30, run, table, draw)
