"""What becomes of an episode. Counts, metrics, the page and `explain` all follow from `Fate`."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.config import MonitorConfig
from calwatch.config.values import format_duration
from calwatch.episodes.covariates import failing, lacking, undecided
from calwatch.episodes.episode import Episodes, Joined
from calwatch.events.times import NEVER, format_time

if TYPE_CHECKING:
    from calwatch.episodes.rules import Rules


@dataclass(frozen=True)
class FateRule:
    """When an episode gets one fate, and how that is put in words."""

    number: int
    """It is stored. A new fate takes the next one, wherever it stands in the order."""
    meaning: str
    """A few words for the page."""
    applies: Callable[[Joined, "Rules"], NDArray[np.bool_]]
    """Marks the episodes that it fits. Continuous follow-up goes by its `Cause` instead."""
    reason: Callable[[Joined, "Rules"], str]
    """What `explain` says of one episode."""


def ending_in_words(rules: "Rules") -> str:
    """Name what can end follow-up with no outcome. A death does so in the encounters where it is none."""
    is_death_elsewhere = rules.by_encounter and rules.deaths & rules.outcomes
    return "an outcome.until event or a death" if is_death_elsewhere else "an outcome.until event"


def _onset(episode: Joined, rules: "Rules") -> str:
    """Say how a single episode ended."""
    if episode.ended[0] != NEVER:
        return f"{ending_in_words(rules)} ended follow-up at {format_time(episode.ended[0])}, with no outcome"
    if not episode.outcome[0]:
        return "no outcome occurred in the window"
    return f"the outcome began at {format_time(episode.onset[0])}"


def _treatments(episode: Joined, rules: "Rules") -> str:
    """Say how many treatments counted for a single episode, and how many it takes."""
    rule = rules.monitor.treatment
    what = "different treatment(s)" if rule.distinct else "treatment(s)"
    return f"{episode.treatments[0]} {what} counted, and it takes {rule.min_count} to leave standard care"


def never_at_risk(died: int) -> str:
    """Say that a death at this time kept an episode off the chart."""
    return f"the patient died at {format_time(died)}, and so was not at risk after this prediction"


def _why_ineligible(episode: Joined, rules: "Rules") -> str:
    if episode.died[0] != NEVER:
        return never_at_risk(int(episode.died[0]))
    return f"the prediction does not meet the monitor's where ({', '.join(rules.monitor.where)})"


def _meets_a_gap(episodes: Joined, rules: "Rules") -> NDArray[np.bool_]:
    meets = np.zeros(len(episodes), bool)
    for after, through in rules.gaps:
        meets |= (episodes.time > after) & (episodes.time <= through)
    return meets


class Fate(IntEnum):
    """An episode gets the first of these that applies, but for the exception in `settle_unknown_cohorts`."""

    rule: FateRule

    def __new__(cls, rule: FateRule) -> Self:
        fate = int.__new__(cls, rule.number)
        fate._value_ = rule.number
        fate.rule = rule
        return fate

    open = FateRule(
        0,
        "the outcome window has not passed",
        lambda episodes, rules: ~episodes.closed,
        lambda episode, rules: (
            f"it closes when the feeds have reached {format_time(episode.time[0] + rules.closes_after)}"
        ),
    )
    ineligible = FateRule(
        9,
        "not among the patients that it watches, or already dead",
        lambda episodes, rules: failing(episodes.covariates, rules.monitor.where) | (episodes.died != NEVER),
        _why_ineligible,
    )
    training = FateRule(
        1,
        "set aside to retrain the model",
        lambda episodes, rules: episodes.for_training,
        lambda episode, rules: (
            "the prediction is marked used_for_training, or the patient is in the training share"
        ),
    )
    uncovered = FateRule(
        8,
        "a feed may have been incomplete",
        _meets_a_gap,
        lambda episode, rules: (
            "a feed may have been incomplete at the time; the monitor's status lists the gaps"
        ),
    )
    early_outcome = FateRule(
        2,
        "it came before the window began",
        lambda episodes, rules: episodes.onset < episodes.time + rules.outcome_starts,
        lambda episode, rules: (
            f"{_onset(episode, rules)}, before the prediction plus "
            f"{format_duration(rules.monitor.outcome.starts)}"
        ),
    )
    treated = FateRule(
        3,
        "treatment may have changed the outcome",
        lambda episodes, rules: episodes.treatments >= rules.monitor.treatment.min_count,
        _treatments,
    )
    censored = FateRule(
        7,
        "follow-up ended before the window did",
        lambda episodes, rules: (episodes.ended != NEVER) & (rules.monitor.outcome.if_ended == "exclude"),
        lambda episode, rules: f"{_onset(episode, rules)}, and if_ended is exclude",
    )
    no_outcome = FateRule(
        4,
        "none was recorded either way",
        lambda episodes, rules: episodes.unreported,
        lambda episode, rules: "no outcome was reported either way, and if_missing is exclude",
    )
    incomplete = FateRule(
        5,
        "a covariate was missing",
        lambda episodes, rules: lacking(episodes.covariates, rules.covariates),
        lambda episode, rules: (
            f"the prediction lacks a value for one of: {', '.join(sorted(rules.covariates))}"
        ),
    )
    monitored = FateRule(
        6,
        "standard care, outcome known",
        lambda episodes, rules: np.ones(len(episodes), bool),
        lambda episode, rules: f"{_treatments(episode, rules)}; {_onset(episode, rules)}",
    )


# These say what happened to a patient of the monitor's cohort, so they need the patient to be known as one.
_OF_THE_COHORT = (Fate.early_outcome, Fate.treated, Fate.censored, Fate.no_outcome)


def settle_unknown_cohorts(fate: NDArray[np.uint8], covariates: NDArray[np.object_], rules: "Rules") -> None:
    """Make episodes `incomplete`, in place, if their scores lack a column of the monitor's `where`.

    The untreated among them are so already. Were the treated to keep their fate, they alone would be counted
    as the cohort's. An episode that is open, ineligible, set aside or uncovered stays as it is.
    """
    if rules.monitor.where:
        rows = np.flatnonzero(np.isin(fate, _OF_THE_COHORT))
        fate[rows[undecided(covariates[rows], rules.monitor.where)]] = Fate.incomplete


def of_unknown_cohort(episodes: Episodes, monitor: MonitorConfig) -> NDArray[np.bool_]:
    """Mark the `incomplete` and `training` episodes whose scores lack a column of the monitor's `where`."""
    is_unknown = np.zeros(len(episodes), np.bool_)
    rows = np.flatnonzero(np.isin(episodes.fate, (Fate.incomplete, Fate.training)))
    is_unknown[rows] = undecided(episodes.covariates[rows], monitor.where)
    return is_unknown
