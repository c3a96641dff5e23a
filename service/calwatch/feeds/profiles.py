"""What a feed has carried: its codes, what its patient ids look like, and when each producer was heard.

`profiler.py` makes a profile of each batch of events, and the profiles are added up. The checks for gaps and
for mistakes in the configuration read the sum, and so need none of the events.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from calwatch.config import MonitorConfig
from calwatch.episodes.facts import code_number
from calwatch.events.codes import CodeBook
from calwatch.events.inputs import Unread, match_key
from calwatch.feeds.activity import Activity
from calwatch.feeds.delays.histogram import Delays
from calwatch.feeds.health.counts import FeedCounts
from calwatch.feeds.patients.stays import DailyPlacements

# A profile is part of the stored state, so whatever a feed carries, each of its parts has a limit.
MOST_COUNTED = 50
"""How many codes, and how many shapes of id, keep their counts. The commonest do."""
_MOST_UNKNOWN = 8
MOST_ALIKE = 10
"""How many codes that resemble a listed name are kept for it."""
_MOST_VERSIONS = 10
MOST_PRODUCERS = 200
"""How many producers keep their activity. Those that were heard in the most hours do."""
_LONGEST_TRACKED_LIST = 20
"""The names of a longer list of codes, such as a value set, are tracked as one."""

Sighting = tuple[int, int, str, str]
"""A note that on some day, an event with a listed code named a producer or a version of the model.

It holds the code's number, the day since 1970, a kind and a value. The kinds are:

- `producer`, whose value is the producer's name.
- `version`, whose value is a hash of the version in three characters. That is too short to give away a
  patient id that was sent in its place by mistake.
- `version-name`, whose value is that hash and then the version itself, once it is known to be no id.
"""


@dataclass
class FeedProfile:
    """A summary of some or all of a feed's events. It holds no patient id, and stays small.

    A **listed** name is a code, a pattern or a model that a monitor's configuration gives for this feed.
    """

    events: int = 0
    """How many events there were."""
    named: set[int] = field(default_factory=set)
    """The code numbers of the listed names that some event has matched."""
    has_new_names: bool = False
    """Whether a version or a challenger may have been listed only since the last event was read."""
    others: dict[str, int] = field(default_factory=dict)
    """The commonest codes, listed or not, with their counts in a sample of the events."""
    id_shapes: dict[str, int] = field(default_factory=dict)
    """The commonest shapes of patient id, such as "8 digits", with their counts in a sample of the events."""
    has_zero_ids: bool = False
    """Whether any patient id in that sample began with a zero."""
    stay_shapes: dict[str, int] = field(default_factory=dict)
    """Like `id_shapes`, for the stay ids of predictions, or of other events that have no patient id."""
    has_zero_stays: bool = False
    """Whether any of those stay ids began with a zero."""
    placements: DailyPlacements = field(default_factory=DailyPlacements)
    """Whether events that name only a stay found a patient. The join fills it, and `add` leaves it out."""
    producers: dict[str, Activity] = field(default_factory=dict)
    """When each producer was heard, by the match key of its name. Records that name none are under ""."""
    sightings: set[Sighting] = field(default_factory=set)
    """The sightings in one batch. `add` leaves them out, because each monitor stores those of its codes."""
    counts: FeedCounts = field(default_factory=FeedCounts)
    """One batch's part of the account of the feeds' health. `add` leaves it out, since that is kept apart."""
    delays: Delays = field(default_factory=Delays)
    """How late the listed events came. It is filled in where copies can be told, and `add` leaves it out."""
    dated: set[int] = field(default_factory=set)
    """The code numbers of the listed names that have come with a date and no time."""
    dated_events: int = 0
    """How many events of those names have come so."""
    alike: dict[str, set[str]] = field(default_factory=dict)
    """For each listed name, some codes that resemble it but do not match it."""
    versions: dict[str, list[str]] = field(default_factory=dict)
    """For each model of which some `version` is listed, the last few that it has had by the alphabet."""
    days: dict[str, Activity] = field(default_factory=dict)
    """The days with an event, each as its first hour: under "" for any code, and under each `tracked` label.

    It is empty for predictions.
    """
    unread: dict[str, set[str]] = field(default_factory=dict)
    """For each reason why records could not be read, the listed names that they had, or "" if unknown."""
    unknown: dict[str, list[str]] = field(default_factory=dict)
    """For those of these reasons that are about a site's own table, the first few values that it has had."""
    round_times: dict[str, dict[int, int]] = field(default_factory=dict)
    """A topic's events by their slot in `fill_ins/slots.py`: under "" for any code, and under each `tracked`
    label. It is empty for predictions and for files, and leaves out what `publish` sent."""

    def note_unread(self, notes: Iterable[Unread]) -> None:
        """Note records that may have been events, but could not be read as such."""
        for note in notes:
            self.unread.setdefault(note.reason, set()).add(note.code)
            if note.value:
                self._note_unknown(note.reason, [note.value])

    def _note_unknown(self, reason: str, values: Iterable[str]) -> None:
        self.unknown[reason] = sorted({*self.unknown.get(reason, ()), *values})[:_MOST_UNKNOWN]

    def note_versions(self, model: str, versions: Iterable[str]) -> None:
        """Note versions of a model that are known to be no ids. "" stands for a score that names none."""
        self.versions[model] = sorted({*self.versions.get(model, ()), *versions})[-_MOST_VERSIONS:]

    def producer(self, name: str | None) -> Activity:
        """Return the activity of a producer, and add it if it is new. None stands for an unnamed one."""
        return self.producers.setdefault(match_key(name or ""), Activity(name or ""))

    def add(self, other: "FeedProfile") -> None:
        """Add the profile of more events of the same feed, apart from its sightings and counts."""
        self.events += other.events
        self.named |= other.named
        self.has_new_names &= not other.events
        self.others = _commonest_of_both(self.others, other.others)
        self.id_shapes = _commonest_of_both(self.id_shapes, other.id_shapes)
        self.has_zero_ids |= other.has_zero_ids
        if other.stay_shapes:
            self.stay_shapes = _commonest_of_both(self.stay_shapes, other.stay_shapes)
        self.has_zero_stays |= other.has_zero_stays
        self.dated |= other.dated
        self.dated_events += other.dated_events
        for name, codes in other.alike.items():
            alike = self.alike.get(name, set()) | codes
            self.alike[name] = set(sorted(alike)[:MOST_ALIKE])
        for model, versions in other.versions.items():
            self.note_versions(model, versions)
        for label, days in other.days.items():
            self.days.setdefault(label, Activity()).add(days)
        for reason, names in other.unread.items():
            self.unread.setdefault(reason, set()).update(names)
        for reason, values in other.unknown.items():
            self._note_unknown(reason, values)
        for label, by_slot in other.round_times.items():
            self.round_times[label] = dict(Counter(self.round_times.get(label)) + Counter(by_slot))
        for activity in other.producers.values():
            self.producer(activity.name).add(activity)
        if len(self.producers) > MOST_PRODUCERS:
            busiest = sorted(self.producers.items(), key=lambda item: -len(item[1].hours()))
            self.producers = dict(busiest[:MOST_PRODUCERS])


def left_out_of_lists(codes: set[int], monitors: Iterable[MonitorConfig]) -> list[Unread]:
    """Make a note of each listed outcome that has one of these codes, which later lists of diagnoses lack."""
    names = {
        match_key(name) for monitor in monitors for listed in monitor.listed("outcomes") for name in listed
    }
    return [Unread("outcomes", "left_out", name) for name in names if code_number("outcomes", name) in codes]


def tracked(names: Iterable[str]) -> dict[str, list[str]]:
    """Group a list of codes under the labels by which `FeedProfile.days` tracks them.

    Each name of a short list is its own label. A long list has one label, since most of its codes are rare.

    >>> tracked(["b", "A"]), list(tracked(map(str, range(30))))
    ({'a': ['a'], 'b': ['b']}, ['0 and the 29 others of its list'])
    """
    keys = sorted(set(map(match_key, names)))
    if len(keys) > _LONGEST_TRACKED_LIST:
        return {f"{keys[0]} and the {len(keys) - 1} others of its list": keys}
    return {key: [key] for key in keys}


def labels_by_name(book: CodeBook) -> dict[str, set[str]]:
    """Return the labels under which each listed name is tracked. It has several if it is on several lists."""
    labels: dict[str, set[str]] = {}
    for names in book.lists:
        for label, labelled_names in tracked(names).items():
            for name in labelled_names:
                labels.setdefault(name, set()).add(label)
    return labels


def _commonest_of_both(counts: dict[str, int], more: dict[str, int]) -> dict[str, int]:
    return dict((Counter(counts) + Counter(more)).most_common(MOST_COUNTED))
