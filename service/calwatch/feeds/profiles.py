"""What a feed has carried: its codes, what its patient ids look like, and when each producer was heard."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from calwatch.episodes.facts import UNNAMED, Facts
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import match_key
from calwatch.feeds.activity import Activity

_MOST_NAMES = 50
MOST_PRODUCERS = 200
_SAMPLE = 2_000


@dataclass
class FeedProfile:
    """What a feed has carried. It holds no id, and stays small."""

    events: int = 0
    named: set[int] = field(default_factory=set)
    """The codes seen that some monitor names."""
    others: dict[str, int] = field(default_factory=dict)
    """The commonest codes seen, with counts."""
    id_shapes: dict[str, int] = field(default_factory=dict)
    producers: dict[str, Activity] = field(default_factory=dict)
    """By match key. Records that name none are under ""."""

    def producer(self, name: str | None) -> Activity:
        return self.producers.setdefault(match_key(name or ""), Activity(name or ""))

    def add(self, other: "FeedProfile") -> None:
        self.events += other.events
        self.named |= other.named
        self.others = dict((Counter(self.others) + Counter(other.others)).most_common(_MOST_NAMES))
        self.id_shapes = dict((Counter(self.id_shapes) + Counter(other.id_shapes)).most_common(_MOST_NAMES))
        for activity in other.producers.values():
            self.producer(activity.name).add(activity)
        if len(self.producers) > MOST_PRODUCERS:
            busiest = sorted(self.producers.items(), key=lambda item: -len(item[1].hours()))
            self.producers = dict(busiest[:MOST_PRODUCERS])


class FeedProfiler:
    """Counts a feed's codes. A code is shown only once three patients had it, so that it cannot be an id."""

    def __init__(self) -> None:
        self._patients: dict[str, set[int]] = {}

    def count(self, events: EventColumns, facts: Facts) -> FeedProfile:
        sample = events[:: max(1, len(events) // _SAMPLE)]
        if len(self._patients) > _SAMPLE:
            self._patients.clear()
        for code, patient in zip(sample.code.tolist(), sample.patient_id.tolist(), strict=True):
            if len(patients := self._patients.setdefault(code, set())) < 3:
                patients.add(hash(patient))
        counts = Counter(sample.code.tolist()).most_common(_MOST_NAMES)
        profile = FeedProfile(
            events=len(events),
            named=set(np.unique(facts.code).tolist()) - {UNNAMED},
            others={code: count for code, count in counts if len(self._patients[code]) >= 3},
            id_shapes=dict(Counter(map(_shape, sample.patient_id[:: max(1, len(sample) // 200)]))),
        )
        # A retraction's time may be no more than when it was entered.
        times, senders = events.time[~events.retracted], events.producer[~events.retracted]
        names = Counter(senders.tolist())
        for name, _ in names.most_common(MOST_PRODUCERS):
            profile.producer(name).add_times(times if len(names) == 1 else times[senders == name])
        return profile


def _shape(patient_id: str) -> str:
    unit = ("digit" if patient_id.isdigit() else "character") + "s" * (len(patient_id) > 1)
    return f"{len(patient_id)} {unit}" + (" with a leading zero" if patient_id.startswith("0") else "")
