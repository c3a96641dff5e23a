"""A monitor's episodes as a table for an analyst, under the ids that the files gave."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.episode import Episodes
from calwatch.episodes.facts import Facts, mix
from calwatch.episodes.fates import Fate
from calwatch.episodes.links import Merges
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.episodes.results.descriptions import read_descriptions
from calwatch.episodes.rules import Rules
from calwatch.episodes.versions import in_force
from calwatch.events.features import FeatureTable
from calwatch.extracts.features.columns import feature_columns
from calwatch.extracts.outlines import Outlines, outliner_of
from calwatch.extracts.trials.columns import trial_columns
from calwatch.monitoring.replay import Replayed
from calwatch.results import Results
from calwatch.results.deferred import joined_features

_TIME = pa.timestamp("us", "UTC")


class KnownIds:
    """The way back from pseudonyms to the ids of the predictions. It is never stored."""

    def __init__(
        self, config: Config, patient_ids: set[str], encounter_ids: set[str], merges: Merges
    ) -> None:
        pseudonyms = Pseudonyms(config.key)
        patients = sorted(patient_ids)
        self.patients = dict(zip(merges.of(pseudonyms.of(patients)).tolist(), patients, strict=True))
        encounters = np.array(sorted(filter(None, encounter_ids)), object)
        self.encounters = dict(
            zip(pseudonyms.of_optional(encounters, "encounter").tolist(), encounters, strict=True)
        )


def episode_table(replayed: Replayed, shares: Sequence[Facts], now: int, ids: KnownIds) -> pa.Table:
    """One row for each episode of a replayed monitor as of `now`, in order of time and then of patient.

    `shares` are the standing facts that it was replayed from.
    """
    rules = replayed.rules
    outliner = outliner_of(rules)
    parts = []
    features = []
    trials = []
    for facts in map(in_force, shares):
        parts.append(outliner.outlines(facts, rules, rules.follow_up.closed_by(now)))
        features.append(_features(parts[-1], facts, rules))
        trials.append(_trials(parts[-1], facts, rules))
    # Under continuous follow-up the rows are `Moments`, whose further columns the monitor needs.
    final = type(parts[0].final).concat([part.final for part in parts])
    fate = _fates_after_refusals(final, replayed)
    table = pa.table(
        {
            "monitor": pa.repeat(rules.monitor.name, len(fate)),
            "patient_id": _ids(final.patient, ids.patients),
            "encounter_id": _ids(np.concatenate([part.encounter for part in parts]), ids.encounters),
            "time": pa.array(np.concatenate([part.opened for part in parts]), _TIME),
            "end": pa.array(np.concatenate([part.stopped for part in parts]), _TIME, mask=fate == Fate.open),
            "risk": np.concatenate([part.first_risk for part in parts]),
            "fate": pa.array([Fate(number).name for number in fate.tolist()], pa.string()),
            "outcome": pa.array(final.outcome, mask=fate != Fate.monitored),
            **trial_columns(Results.concat(trials), rules.monitor),
            **feature_columns(joined_features(features), rules.monitor),
        }
    )
    return table.sort_by([("time", "ascending"), ("patient_id", "ascending")])


def _features(episodes: Outlines, facts: Facts, rules: Rules) -> FeatureTable:
    """Find the monitor's features of the score that opened each episode."""
    if not rules.monitor.features:
        return FeatureTable.none(len(episodes.opened))
    scores = outliner_of(rules).first_scores(facts, rules)
    return rules.own_features(scores.features[_places(episodes, scores)])


def _trials(episodes: Outlines, facts: Facts, rules: Rules) -> Results:
    """Make as much of each episode's result as `trial_columns` reads, or no rows if it would read none."""
    if not (rules.monitor.challengers or rules.monitor.hold_out):
        return Results.none()
    scores, trials = outliner_of(rules).trials(facts, rules)
    version, covariates = read_descriptions(scores.description, scores.covariates, rules.kept_keys)
    rows = Results.of(
        scores.time,
        Fate.open,
        scores.value,
        version,
        covariates,
        challengers=trials.challengers,
        is_label=scores.is_label,
        arm=trials.arm,
        switched_arm=trials.switched_arm,
    )
    return rows[_places(episodes, scores)]


def _places(episodes: Outlines, scores: Facts) -> NDArray[np.intp]:
    """Find the row of each episode's first score among the first scores of all."""
    keys = mix(scores.patient, scores.encounter, scores.time)
    wanted = mix(episodes.final.patient, episodes.encounter, episodes.opened)
    order = np.argsort(keys)
    return order[keys[order].searchsorted(wanted)]


def _fates_after_refusals(episodes: Episodes, replayed: Replayed) -> NDArray[np.uint8]:
    """The join's fates, but `incomplete` for each episode that the monitor refused."""
    fate = episodes.fate.copy()
    monitored = np.flatnonzero(fate == Fate.monitored)
    # Asking is slow and refusals are rare, so it is done only if the counts show that there were some.
    if len(monitored) != replayed.status.episodes["monitored"]:
        for row in monitored.tolist():
            if replayed.running.refusal(episodes[row : row + 1]):
                fate[row] = Fate.incomplete
    return fate


def _ids(pseudonyms: NDArray[np.uint64], known: dict[int, str]) -> pa.Array:
    return pa.array(map(known.get, pseudonyms.tolist()), pa.string())
