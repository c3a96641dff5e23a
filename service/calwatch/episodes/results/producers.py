"""The names of producers, as results may keep them.

A column that is mapped wrongly may put patient ids where the producer belongs. Each name is judged from its
own event alone, so that the service and `replay` keep the same.
"""

from collections.abc import Set

import numpy as np

from calwatch.events.coded import Coded
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import could_be_an_id, match_key
from calwatch.results.masks import UNNAMED


def kept_producers(scores: EventColumns, listed: Set[str]) -> Coded:
    """Return each score's producer, with `UNNAMED` for a name that may be an id.

    `listed` has the `match_key`s of the producers that the configuration names, which are no ids.
    """
    if not any(scores.producer.values):
        return scores.producer
    producers = scores.producer.used()
    names = producers.values.tolist()
    unlisted = {name for name in names if name and match_key(name) not in listed}
    doubtful = set(filter(could_be_an_id, unlisted))
    is_doubtful = producers.among(doubtful)
    for ids in (scores.patient_id, scores.encounter_id):
        # An id may be short, or all letters. It is then known by standing in both columns of its row.
        if not (unlisted - doubtful).isdisjoint(ids.values.tolist()):
            is_doubtful |= (ids.values[ids.places] == producers.values[producers.places]) & ids.present
    if not is_doubtful.any():
        return producers
    return Coded.listed([*names, UNNAMED], np.where(is_doubtful, len(names), producers.places)).used()
