"""What a monitor is given of each batch: a sample of the time at risk, and each episode's last moment."""

import numpy as np

from calwatch.episodes.continuous.following import Following
from calwatch.episodes.continuous.sampling import AtRisk, at_risk, sample
from calwatch.episodes.episode import Moments
from calwatch.episodes.rules import Rules


def batches(following: Following, after: int, through: int) -> Moments:
    """Return the moments of the batches between two times, which are ends of batches, in time order.

    No batch depends on which others are asked for.
    """
    pieces = at_risk(following, after, through)
    return with_sample(last_moments(following, after, through), pieces, following.rules)


def last_moments(following: Following, after: int, through: int) -> Moments:
    """Return the last moment of each episode that stops after one time and up to another."""
    return following.last_moments(np.flatnonzero(following.is_open(after) & (following.stop <= through)))


def with_sample(last: Moments, pieces: AtRisk, rules: Rules) -> Moments:
    """Merge some batches' last moments with a sample of their time at risk. In a tie, that is first."""
    sampled = sample(pieces, np.sort(last.time[last.outcome]), rules)
    moments = Moments.concat([sampled, rules.ties.in_time_order(last)])
    return moments[np.argsort(moments.time, kind="stable")]
