"""How many stays each one stands for as it passes each point of its course untreated."""

from typing import NamedTuple

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.review.tallies import Mask, totals
from calwatch.review.weights.cells import LEAST_SEEN_SHARE, LikeEpisodes, chance_of, odds_of_hiding
from calwatch.review.weights.course import Course
from calwatch.review.weights.hazards import StayStage, cumulative_hazard

# This only keeps a weight finite. Any estimate that it touched would be withheld.
_HIGHEST_HAZARD = 20


class Reach(NamedTuple):
    """The inverse of each episode's chance of getting so far untreated, or as far as it did get."""

    opening: Floats
    alert: Floats
    """Up to its first alert, or to its end if it had none."""
    past_alert: Floats
    end: Floats
    is_blind: Mask
    """Whether it was lost at an instant that hardly anybody like it got past."""


def reach_of(course: Course) -> Reach:
    """Work out the weights as if clinicians saw every score."""
    cells = course.cells
    opening, is_blind = _weights_at_once(cells, course.is_counted, course.is_lost)
    alert = _weights_over_time(course.before, cells)
    alert *= opening
    past_alert = alert
    if course.is_lost_at_alert.any():
        at_alert, is_blind_at_alert = _weights_at_once(cells, course.rose, course.is_lost_at_alert)
        past_alert = alert * at_alert
        is_blind |= is_blind_at_alert
    end = past_alert.copy()
    end[course.alerted] *= _weights_over_time(course.after, cells)
    return Reach(opening, alert, past_alert, end, is_blind)


def with_hold_out(pooled: Reach, course: Course, is_held_out: Mask) -> Reach:
    """Replace the weights of each stratum in which some episodes' scores were not shown.

    Each arm has rates of treatment of its own. A stay could have been drawn for either, so its chance of
    staying untreated is the mean of its chances in the two, by their shares. Where every shown flag is
    treated, those who were held out therefore stand for both arms. Elsewhere both arms count alike.
    """
    cells = course.cells
    held_out = cells.count(is_held_out)
    share = chance_of(cells, held_out, cells.count(course.is_counted), held_out)[cells.cell]
    shares = np.array([1 - share, share])
    arms = (course.is_counted & ~is_held_out, is_held_out)

    at_opening, is_blind = _chances_at_once(cells, arms, shares, course.is_counted, course.is_lost)
    opening = shares * at_opening
    alert = opening * [np.exp(-cumulative_hazard(course.before, cells, arm)) for arm in arms]
    at_alert, is_blind_at_alert = _chances_at_once(cells, arms, opening, course.rose, course.is_lost_at_alert)
    past_alert = alert * at_alert
    end = past_alert.copy()
    end[:, course.alerted] *= [
        np.exp(-cumulative_hazard(course.after, cells, arm[course.alerted])) for arm in arms
    ]

    has_arms = (totals(cells.stratum, held_out) > 0)[cells.stratum][cells.cell]
    weights = (
        np.where(has_arms, 1 / chances.sum(axis=0).clip(np.exp(-_HIGHEST_HAZARD)), otherwise)
        for chances, otherwise in zip((opening, alert, past_alert, end), pooled, strict=False)
    )
    return Reach._make([*weights, np.where(has_arms, is_blind | is_blind_at_alert, pooled.is_blind)])


def _weights_over_time(stage: StayStage, cells: LikeEpisodes) -> Floats:
    """Return the weights that make up for those cut short during a stage."""
    hazard = cumulative_hazard(stage, cells)
    hazard.clip(0, _HIGHEST_HAZARD, out=hazard)
    return np.exp(hazard, out=hazard)


def _weights_at_once(cells: LikeEpisodes, is_at_risk: Mask, is_lost: Mask) -> tuple[Floats, Mask]:
    """Return the weights that make up for those lost at one instant, and which of the lost are blind."""
    if not is_lost.any():
        return np.ones(len(is_lost)), is_lost.copy()
    odds, is_blind = odds_of_hiding(cells, cells.count(is_at_risk & ~is_lost), cells.count(is_lost))
    return 1 + odds[cells.cell] * is_at_risk, is_lost & is_blind[cells.cell]


def _chances_at_once(
    cells: LikeEpisodes, arms: tuple[Mask, Mask], reached: Floats, is_at_risk: Mask, is_lost: Mask
) -> tuple[Floats, Mask]:
    """Return the chances of getting past one instant, as `table[arm, episode]`, and who is lost and blind.

    `reached` is a like table, which is 0 where an episode could not have come so far in an arm.
    """
    chances = np.ones(reached.shape)
    if not is_lost.any():
        return chances, is_lost
    for chance, arm in zip(chances, arms, strict=True):
        at_risk = cells.count(arm & is_at_risk)
        chance -= chance_of(cells, cells.count(arm & is_lost), at_risk, at_risk)[cells.cell] * is_at_risk
    is_blind = ((chances < LEAST_SEEN_SHARE) | (reached == 0)).all(axis=0)
    # Nobody stands for the blind, so the few who are seen among them stand for themselves alone.
    chances[:, is_blind] = 1
    return chances, is_lost & is_blind
