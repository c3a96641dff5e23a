"""A monitor's episodes as a table for an analyst, under the ids that the files gave."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from calwatch.config import Config
from calwatch.episodes.continuous.following import Following
from calwatch.episodes.facts import Facts
from calwatch.episodes.fates import Fate
from calwatch.episodes.join import join
from calwatch.episodes.links import Merges
from calwatch.episodes.pseudonyms import Pseudonyms
from calwatch.events.columns import EventColumns
from calwatch.monitoring.replay import Replayed

_TIME = pa.timestamp("us", "UTC")


class KnownIds:
    """The way back from the pseudonyms of the predictions. It is never stored."""

    def __init__(self, config: Config, predictions: EventColumns, merges: Merges) -> None:
        pseudonyms = Pseudonyms(config.key)
        patients = sorted(set(predictions.patient_id.tolist()))
        self.patients = dict(zip(merges.of(pseudonyms.of(patients)).tolist(), patients, strict=True))
        encounters = np.array(sorted(filter(None, set(predictions.encounter_id.tolist()))), object)
        self.encounters = dict(
            zip(pseudonyms.of_optional(encounters, "encounter").tolist(), encounters, strict=True)
        )


def episode_table(replayed: Replayed, facts: Facts, now: int, ids: KnownIds) -> pa.Table:
    """`facts` are those in force."""
    rules, through = replayed.rules, replayed.rules.closed_by(now)
    if rules.continuous:
        following = Following(facts, rules)
        first, rows = (
            following.scores.facts[following.scores.first],
            following.last_moments(np.arange(len(following.stop))),
        )
        rows.fate[following.is_open(through)] = Fate.open
        opened, end, risk, encounter = following.opened, following.stop, first.value, first.encounter
    else:
        rows = joined = join(facts, rules, through)
        opened, risk, encounter = joined.time, joined.risk, joined.encounter
        end = np.minimum(np.minimum(joined.onset, joined.ended), opened + rules.window).clip(opened)
    fate = rows.fate.copy()
    # The monitor has the last word on what the join lets through, and seldom uses it.
    if np.count_nonzero(fate == Fate.monitored) != replayed.status.episodes["monitored"]:
        for row in np.flatnonzero(fate == Fate.monitored).tolist():
            if replayed.running.refusal(rows[row : row + 1]):
                fate[row] = Fate.incomplete

    def named(pseudonyms: NDArray[np.uint64], known: dict[int, str]) -> pa.Array:
        return pa.array(map(known.get, pseudonyms.tolist()), pa.string())

    table = pa.table(
        {
            "monitor": pa.repeat(rules.monitor.name, len(fate)),
            "patient_id": named(rows.patient, ids.patients),
            "encounter_id": named(encounter, ids.encounters),
            "time": pa.array(opened, _TIME),
            "end": pa.array(end, _TIME, mask=fate == Fate.open),
            "risk": risk,
            "fate": pa.array([Fate(number).name for number in fate.tolist()], pa.string()),
            "outcome": pa.array(rows.outcome, mask=fate != Fate.monitored),
        }
    )
    return table.sort_by([("time", "ascending"), ("patient_id", "ascending")])
