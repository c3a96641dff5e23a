"""Takes snapshots of continuously followed episodes. `snapshots.py` says what they are for."""

from dataclasses import replace

import numpy as np

from calwatch.episodes.continuous.following import Following
from calwatch.episodes.continuous.snapshots import Snapshot, encode_snapshots
from calwatch.episodes.continuous.tallies import tally
from calwatch.episodes.continuous.trials import FollowedTrials
from calwatch.episodes.facts import Facts


def take_snapshots(following: Following, through: int) -> Facts:
    """Take a snapshot of each subject's last episode to open by a time, as it stood at that time."""
    scores = following.scores
    episodes = np.flatnonzero(following.opened <= through)
    episodes = episodes[np.diff(scores.subject[episodes], append=-1) != 0]
    if not len(episodes):
        return scores.facts[:0]
    latest = scores.in_force(episodes, np.full(len(episodes), through + 1))
    last_scored = scores.facts.time[latest]
    # A score that comes after follow-up has stopped prolongs the episode, but is never in force.
    in_force = np.minimum(latest, following.final_score[episodes])
    doses = following.doses[following.doses.time <= through]
    dose_bounds = doses.episode.searchsorted([episodes, episodes + 1]).T.tolist()
    tallies = tally(following, episodes, last_scored).to_lists()
    first = scores.openers()
    trials = FollowedTrials(following, episodes, through)
    of_trials = zip(trials.kept_scores(), trials.arms_so_far(), strict=True)

    snapshots = []
    rows = zip(episodes.tolist(), in_force.tolist(), dose_bounds, tallies, of_trials, strict=True)
    for episode, row, (start, end), tallied, (challengers, arms) in rows:
        has_stopped = following.caused[episode] <= through
        has_ended = following.end_caused[episode] <= through
        snapshot = Snapshot(
            through=through,
            opened=int(following.opened[episode]),
            stop=int(following.stop[episode]) if has_stopped else None,
            cause=int(following.cause[episode]) if has_stopped else 0,
            doses=list(zip(doses.code[start:end].tolist(), doses.time[start:end].tolist(), strict=True)),
            history=following.history[row].tolist(),
            covariates=scores.facts.covariates[row],
            first=(float(first.risk[episode]), first.covariates[episode])
            if first.is_known[episode]
            else None,
            observed_until=int(following.observed_until[episode]) if has_ended else None,
            ends_with_onset=bool(has_ended and following.ends_with_onset[episode]),
            tally=tallied,
            challengers=challengers,
            arms=arms,
        )
        snapshots.append(snapshot)
    openers = scores.facts[scores.first[episodes]]
    described = replace(scores.facts[in_force], description=openers.description, features=openers.features)
    return encode_snapshots(snapshots, described, last_scored, following.rules)
