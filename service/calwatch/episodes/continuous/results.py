"""The results of continuous follow-up: a row for each episode, which is final once observation has ended."""

import numpy as np

from calwatch.episodes.continuous.following import Cause, Following
from calwatch.episodes.continuous.tallies import PARTS_OF_AN_ONSET, bands_of, tally
from calwatch.episodes.continuous.trials import FollowedTrials
from calwatch.episodes.covariates import meeting
from calwatch.episodes.fates import Fate
from calwatch.episodes.results import JoinedResults, chart_keys
from calwatch.episodes.results.descriptions import read_descriptions
from calwatch.episodes.results.sums import seconds_since
from calwatch.events.times import LONG_AGO, NEVER, SECOND
from calwatch.results.table import Results


def followed_results(
    following: Following, after: int, through: int, stopped_after: int = LONG_AGO
) -> JoinedResults:
    """Return the rows that became final between two times, and all that are not final, as of the second.

    Episodes that stopped by `stopped_after` get no row, since an upgrade has made theirs.
    """
    rules = following.rules
    is_wanted = following.is_observed(after) & (following.opened <= through)
    episodes = np.flatnonzero(is_wanted & (following.stop > stopped_after))
    opened = following.opened[episodes]
    stop = following.stop[episodes]
    cause = following.cause[episodes]
    has_stopped = stop <= through
    ended = following.observed_until[episodes]
    is_final = ended <= through
    had_onset = is_final & following.ends_with_onset[episodes]

    tallies = tally(following, episodes, np.full(len(episodes), through))
    is_whole = ~np.isnan(tallies.highest)
    treated = np.where(
        has_stopped & (cause == Cause.treatment), stop - tallies.treated_ahead.astype(np.int64), NEVER
    )
    first = following.scores.openers()[episodes]
    descriptions = following.scores.facts.description[following.scores.first[episodes]]
    version, covariates = read_descriptions(descriptions, first.covariates, rules.kept_keys)

    window_end = following.first_window_end[episodes]
    window_is_over = window_end <= through
    window_cause = np.where(stop == window_end, cause, Cause.end)
    opened_in_gap = (cause == Cause.gap) & (stop == opened)
    is_left_out = np.isin(cause, (Cause.set_aside, Cause.early_onset, Cause.dead)) | opened_in_gap
    is_evidence = first.is_known & ~is_left_out & meeting(first.covariates, rules.monitor.where)

    followed = FollowedTrials(following, episodes, through)
    trials = followed.trials()
    rows = Results.of(
        opened // SECOND * SECOND,
        np.where(has_stopped, following.fate[episodes], Fate.open),
        np.where(first.is_known, first.risk, np.nan),
        version,
        covariates,
        rules.own_features(following.scores.facts.features[following.scores.first[episodes]]),
        trials.challengers,
        arm=trials.arm,
        switched_arm=trials.switched_arm,
        is_final=is_final,
        is_first=followed.are_first(),
        is_label=tallies.first_is_label,
        highest_risk=tallies.highest,
        threshold=tallies.threshold,
        alerts=tallies.alerts * is_whole,
        to_alert=np.where(is_whole, np.floor(tallies.to_alert / SECOND), np.nan),
        to_treatment=seconds_since(opened, treated),
        to_onset=seconds_since(opened, np.where(had_onset, ended, NEVER)),
        to_end=seconds_since(opened, np.minimum(ended, through)),
        had_onset=had_onset,
        predicted=tallies.predicted / PARTS_OF_AN_ONSET,
        window_counts=window_is_over & is_evidence,
        window_onset=window_is_over & (window_cause == Cause.onset),
        window_cut_short=window_is_over & ~np.isin(window_cause, (Cause.onset, Cause.until, Cause.end)),
        window_followed=(np.minimum(window_end, through) - opened) / rules.window,
        window_last_risk=tallies.window_last_risk,
        exposure=tallies.exposure / SECOND,
        last_band=bands_of(tallies.last_risk, tallies.threshold),
    )
    return JoinedResults(rows, chart_keys(following.last_moments(episodes)), are_whole_windows=False)
