"""What a monitor is given of each batch: a sample of the time at risk, and the moments when things end."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from calwatch.episodes.continuous.following import Cause, Following
from calwatch.episodes.continuous.sampling import at_risk, sample
from calwatch.episodes.covariates import meeting
from calwatch.episodes.episode import MomentKind, Moments
from calwatch.episodes.timeline import Indices, Times
from calwatch.events.times import DAY

_FIRST_WEEK = 7 * DAY


class Endings(NamedTuple):
    """The moments at which an episode, its first week or its first window ends. All of them are kept."""

    last: Moments
    weeks: Moments
    windows: Moments

    @classmethod
    def of(cls, following: Following, after: int, through: int) -> Self:
        """Find the endings that come after one time and up to another."""
        return cls(
            _last_moments(following, after, through),
            _first_weeks(following, after, through),
            _first_windows(following, after, through),
        )

    def onsets(self) -> Times:
        """Return the times of the onsets, in order."""
        return np.sort(self.last.time[self.last.outcome])


def batches(following: Following, after: int, through: int) -> Moments:
    """Return the moments of the batches between two times, which are ends of batches, in time order.

    No batch depends on which others are asked for.
    """
    endings = Endings.of(following, after, through)
    sampled = sample(at_risk(following, after, through), endings.onsets(), following.rules)
    return together(sampled, endings)


def together(sampled: Moments, endings: Endings) -> Moments:
    """Merge the sampled moments and the endings in time order. At one instant, the sampled come first."""
    moments = Moments.concat([sampled, *endings])
    return moments[np.argsort(moments.time, kind="stable")]


def _last_moments(following: Following, after: int, through: int) -> Moments:
    stopped = np.flatnonzero(following.is_open(after) & (following.stop <= through))
    outlasted = following.stop[stopped] > following.opened[stopped] + _FIRST_WEEK
    return replace(following.last_moments(stopped), outlasted_first_week=outlasted)


def _first_weeks(following: Following, after: int, through: int) -> Moments:
    """Find the episodes that are still followed a week after they opened, under a score in the cohort."""
    end = following.opened + _FIRST_WEEK
    due = np.flatnonzero(following.counts & (after < end) & (end <= through) & (end < following.stop))
    moments = _moments(following, due, end[due], MomentKind.first_week)
    return moments[meeting(moments.covariates, following.rules.monitor.where)]


def _first_windows(following: Following, after: int, through: int) -> Moments:
    """Find how the window of each first score in the cohort ended, which shows whether its risk was right."""
    end = np.minimum(following.stop, following.opened + following.rules.window)
    opened_in_gap = (following.cause == Cause.gap) & (following.stop == following.opened)
    is_left_out = np.isin(following.cause, (Cause.set_aside, Cause.early_onset)) | opened_in_gap
    due = np.flatnonzero(following.counts & ~is_left_out & (after < end) & (end <= through))

    # A snapshot that an early release stored does not have its episode's first score.
    firsts = {episode: first for episode in due.tolist() if (first := following.first_score(episode))}
    due = np.array(list(firsts), np.intp)
    cause = np.where(following.stop[due] == end[due], following.cause[due], Cause.end)
    moments = replace(
        _moments(following, due, end[due], MomentKind.first_window),
        first_risk=np.array([risk for risk, _ in firsts.values()], np.float64),
        first_covariates=np.array([covariates for _, covariates in firsts.values()], object),
        first_window_had_onset=cause == Cause.onset,
        first_window_cut_short=~np.isin(cause, (Cause.onset, Cause.until, Cause.end)),
    )
    return moments[meeting(moments.first_covariates, following.rules.monitor.where)]


def _moments(following: Following, episodes: Indices, time: Times, kind: MomentKind) -> Moments:
    """Return a moment of each of these episodes, with the score that is in force at its time."""
    return following.at(following.scores.in_force(episodes, time), time, kind)
