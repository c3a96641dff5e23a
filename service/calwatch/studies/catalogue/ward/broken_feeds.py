"""Days of event time from a fault in a model's scores to its warning.

The fault comes at a random moment after twelve healthy weeks, and the grace is 12h.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import expit, logit

from calwatch.charts.sample import Floats
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.times import DAY
from calwatch.monitoring.replay import score_history_of
from calwatch.monitoring.scores.judging import judge_scores
from calwatch.simulation.seasons import SeasonalWard
from calwatch.studies.figures import plot_bars
from calwatch.studies.study import Study
from calwatch.studies.tables import Row
from calwatch.studies.wards import heard_daily, watched

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HEALTHY = 84
"""The days before the week in which the fault comes."""
PATIENCE = 14
"""The days after which a fault counts as not noticed."""
WARDS = {
    "5 a day": SeasonalWard(5),
    "20 a day": SeasonalWard(20),
    "150 a day": SeasonalWard(150),
    "15 a day, rescored": SeasonalWard(15, is_rescored=True),
}


def _risks(change: Callable[[Floats], Floats]) -> Callable[[Facts], Facts]:
    """Return the fault that passes every score's risk through `change`."""
    return lambda scores: replace(scores, value=change(scores.value))


FAULTS: dict[str, Callable[[Facts], Facts]] = {
    "Stuck at 1%": _risks(lambda risk: np.full(len(risk), 0.01)),
    "Stuck at a typical score": _risks(lambda risk: np.full(len(risk), 0.09)),
    "Divided by 100": _risks(lambda risk: risk / 100),
    "Divided by 3": _risks(lambda risk: risk / 3),
    "Odds doubled": _risks(lambda risk: expit(logit(risk) + math.log(2))),
    "Spread cut to a third": _risks(lambda risk: expit(-2.3 + (logit(risk) + 2.3) / 3)),
    "A third sent as 0": _risks(lambda risk: risk * (np.arange(len(risk)) % 3 > 0)),
    "The covariate is blank": lambda scores: replace(scores, covariates=np.full(len(scores), "", object)),
    "The model stops": lambda scores: scores[:0],
}

Result = dict[tuple[str, str], float]
"""By fault and ward, the days to the warning."""


def days_to_notice(scores: Facts, rules: Rules, fault: Callable[[Facts], Facts], broken: int) -> float:
    """Apply a fault to the scores from the time `broken`, and return the days until there is a new warning.

    It is infinite if that takes over `PATIENCE`. A warning that was standing already does not count.
    """
    is_broken = scores.time >= broken
    score_history = score_history_of(Facts.concat([scores[~is_broken], fault(scores[is_broken])]), rules, [])
    feed = heard_daily(HEALTHY + 2 * PATIENCE)
    day_of_fault = broken // DAY
    standing = judge_scores(score_history, rules, feed, day_of_fault * DAY)
    for day in range(day_of_fault + 1, day_of_fault + PATIENCE + 1):
        if any(warning not in standing for warning in judge_scores(score_history, rules, feed, day * DAY)):
            return day - broken / DAY
    return math.inf


def run(rng: np.random.Generator) -> Result:
    result: Result = {}
    for name, ward in WARDS.items():
        rules = watched(ward)
        broken = int((HEALTHY + 7 * rng.random()) * DAY)
        facts = ward.facts(rng, HEALTHY + 2 * PATIENCE, rules)
        scores = facts[facts.code == rules.model]
        result |= {(fault, name): days_to_notice(scores, rules, FAULTS[fault], broken) for fault in FAULTS}
    return result


def _cell(days: list[float]) -> str:
    """Give the median days to the warning, and in brackets the share of runs that took at most two."""
    median = float(np.median(days))
    shown = f"{median:.1f}" if median < math.inf else f"over {PATIENCE}"
    within_two = np.mean(np.array(days) <= 2)
    return f"{shown} ({within_two:.0%})"


def table(results: list[Result]) -> list[Row]:
    return [
        {"fault": fault} | {ward: _cell([result[fault, ward] for result in results]) for ward in WARDS}
        for fault in FAULTS
    ]


def draw(figure: "Figure", results: list[Result]) -> None:
    figure.set_size_inches(7.5, 4.5)
    axes = figure.add_subplot(xlabel=f"Median days to the warning, up to {PATIENCE}")
    medians = {
        ward: [
            min(float(np.median([result[fault, ward] for result in results])), PATIENCE) for fault in FAULTS
        ]
        for ward in WARDS
    }
    plot_bars(axes, list(FAULTS), medians, height=0.2)


STUDY = Study("Median days to notice a broken feed, and the share noticed within two", 40, run, table, draw)
