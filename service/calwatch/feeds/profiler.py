"""Makes the `FeedProfile` of each batch of a feed's events, and keeps patient ids out of it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from itertools import repeat

import numpy as np
from numpy.typing import NDArray

from calwatch.config.trials.versions import version_key
from calwatch.episodes.facts import UNNAMED, Facts, code_number, mix
from calwatch.episodes.selection import Selection
from calwatch.events.coded import Coded
from calwatch.events.columns import EventColumns
from calwatch.events.inputs import Feed, Unread
from calwatch.events.times import DAY
from calwatch.feeds.activity import Activity
from calwatch.feeds.patients.shared_texts import SharedTexts
from calwatch.feeds.profiles import (
    MOST_ALIKE,
    MOST_COUNTED,
    MOST_PRODUCERS,
    FeedProfile,
    Sighting,
    labels_by_name,
)
from calwatch.results.masks import version_hash

# About this many of a batch's events are enough to tell the commonest codes, and the commonest shapes of id.
_SAMPLED_CODES = 2_000
_SAMPLED_IDS = 200


class FeedProfiler:
    """Profiles the batches of one feed.

    Profiles are quoted in warnings, and a column that is mapped wrongly may put patient ids where codes or
    versions belong. So a code or a version enters a profile only once several patients have had it.
    """

    def __init__(self, feed: Feed, selection: Selection) -> None:
        self._feed = feed
        self._book = selection.books[feed]
        self._scorers = selection.scorers
        self._labels_by_name = {} if feed == "predictions" else labels_by_name(self._book)
        self._codes = SharedTexts()
        self._versions = SharedTexts()
        self._versions_of_any_score = SharedTexts()

    def count(self, events: EventColumns, facts: Facts, rows: NDArray[np.intp]) -> FeedProfile:
        """Return the profile of a batch. `rows` has, for each of its `facts`, the event that it came from."""
        sample = events[:: max(1, len(events) // _SAMPLED_CODES)]
        self._codes.forget_if_full()
        self._note_patients_of_codes(sample)
        commonest = Counter(sample.code.tolist()).most_common(MOST_COUNTED)
        id_shapes, has_zero_ids = _shapes(sample.patient_id)
        codes = events.code.distinct()
        profile = FeedProfile(
            events=len(events),
            named=self._numbers_of_listed(codes),
            others={code: count for code, count in commonest if self._codes.is_shared(code)},
            id_shapes=id_shapes,
            has_zero_ids=has_zero_ids,
            alike=self._alike(events, codes),
        )
        if self._feed == "predictions":
            profile.stay_shapes, profile.has_zero_stays = _shapes(sample.encounter_id)
        elif events.has_rows_by_stay:
            profile.stay_shapes, profile.has_zero_stays = _shapes(
                events.encounter_id[~events.patient_id.present]
            )
        profile.note_unread(Unread(self._feed, *doubt) for code in codes for doubt in self._book.doubts(code))
        # Only treatments and outcomes have labels, and only they can come with a date and no time.
        if self._labels_by_name:
            profile.dated = self._numbers_of_listed(events.code[events.hours > 0].distinct())
            profile.dated_events = len(set(rows[(facts.hours > 0) & facts.with_code(profile.dated)].tolist()))
            profile.days = self._days_by_label(events, codes)
        for code, day, producer in _days_of_names(events.producer[rows], facts):
            profile.sightings.add((code, day, "producer", producer))
        profile.sightings |= self._sightings_of_versions(events.model_version[rows], facts)
        if self._feed == "predictions" and not self._scorers.are_whole_models:
            self._note_scorers(events.only(~events.retracted), profile)
            # Nothing may wait for a challenger's producer, nor take its scores for a live one's sign of life.
            names = events.producer
            places = np.where(self._scorers.are_uncharted(events), len(names.values), names.places)
            events = replace(events, producer=Coded.listed([*names.values, None], places))
        _note_producers(events, profile)
        return profile

    def _note_scorers(self, scores: EventColumns, profile: FeedProfile) -> None:
        """Note which scorers have had a score, and the versions of the models that are told apart by them."""
        pairs = scores.code.paired_with(scores.model_version)
        shared = self._versions_of_any_score
        shared.forget_if_full()
        doubtful = {name for name in scores.model_version.distinct() if name and not shared.is_shared(name)}
        rows = np.flatnonzero(scores.model_version.among(doubtful))
        shared.note(scores.model_version[rows].tolist(), map(hash, scores.patient_id[rows].tolist()))
        for model, version in pairs.values.tolist():
            for scorer in self._scorers.of_model(model):
                if scorer.has_version(version):
                    profile.named.add(scorer.code)
                if scorer.versions and (not version or shared.is_shared(version)):
                    profile.note_versions(scorer.model, [version_key(version)])

    def doubtful_versions(self, versions: Coded) -> set[str]:
        """Return those of these versions that too few patients have had, in all the batches so far."""
        return {name for name in versions.distinct() if name and not self._versions.is_shared(name)}

    def _note_patients_of_codes(self, events: EventColumns) -> None:
        # Most batches have only codes that are known to be shared, and then need no pass over their patients.
        if not all(map(self._codes.is_shared, events.code.distinct())):
            self._codes.note(events.code.tolist(), map(hash, events.patient_or_stay.tolist()))

    def _numbers_of_listed(self, codes: Iterable[str]) -> set[int]:
        """Return the code numbers of the listed names that any of these codes matches."""
        return {code_number(self._feed, name) for code in codes for name in self._book.matching(code)}

    def _alike(self, events: EventColumns, codes: Iterable[str]) -> dict[str, set[str]]:
        """Return, for each listed name, some of the events' `codes` that resemble it without matching it."""
        resembled = {code: self._book.resembled(code) for code in codes}
        near_misses = {code: names for code, names in resembled.items() if names}
        if not near_misses:
            return {}
        # Such a code may be rare, so the sample is not enough to show that several patients have it.
        self._note_patients_of_codes(events[events.code.among(near_misses)])
        alike: dict[str, set[str]] = {}
        for code in sorted(filter(self._codes.is_shared, near_misses)):
            for name in near_misses[code]:
                kept = alike.setdefault(name, set())
                if len(kept) < MOST_ALIKE:
                    kept.add(code)
        return alike

    def _days_by_label(self, events: EventColumns, codes: Iterable[str]) -> dict[str, Activity]:
        """Return the days that had events: under "" for all `codes`, and for each tracked label."""
        codes_by_label = {"": list(codes)}
        for code in codes_by_label[""]:
            names = self._book.matching(code)
            for label in {label for name in names for label in self._labels_by_name.get(name, ())}:
                codes_by_label.setdefault(label, []).append(code)

        days_by_label = {}
        for label, labelled_codes in codes_by_label.items():
            days = np.unique(events.time[events.code.among(labelled_codes) & ~events.retracted] // DAY)
            days_by_label[label] = Activity()
            days_by_label[label].add_times(days * DAY)
        return days_by_label

    def _sightings_of_versions(self, versions: Coded, facts: Facts) -> set[Sighting]:
        """Return the days on which each version of a model scored. `versions` has one for each fact."""
        seen = _days_of_names(versions, facts)
        if not seen:
            return set()
        self._versions.forget_if_full()
        rows = np.flatnonzero(versions.among(self.doubtful_versions(versions)))
        self._versions.note(versions[rows].tolist(), facts.patient[rows].tolist())

        sightings = set()
        for code, day, version in seen:
            short_hash = version_hash(version)
            sightings.add((code, day, "version", short_hash))
            if self._versions.is_shared(version):
                sightings.add((code, day, "version-name", f"{short_hash}{version}"))
        return sightings


def _note_producers(events: EventColumns, profile: FeedProfile) -> None:
    """Note in the profile when each of the batch's busiest producers was heard."""
    # A retraction's time may be no more than when it was entered.
    sent = events.only(~events.retracted)
    producers = sent.producer.used()
    # A single producer is the busiest whatever its count, so the usual batch needs no counting.
    counts = np.bincount(producers.places).tolist() if len(producers.values) > 1 else [1]
    events_by_producer = Counter[str | None]()
    for name, count in zip(producers.values.tolist(), counts, strict=False):
        events_by_producer[name] += count
    for name, _ in events_by_producer.most_common(MOST_PRODUCERS):
        times = sent.time if len(events_by_producer) == 1 else sent.time[producers.among([name])]
        profile.producer(name).add_times(times)


def _days_of_names(names: Coded, facts: Facts) -> set[tuple[int, int, str]]:
    """Return the distinct triples of a listed code, a day and a name. `names` has one for each fact."""
    if not any(names.values):
        return set()
    counted = np.flatnonzero(names.present & ~facts.retracted & (facts.code != UNNAMED))
    code = facts.code[counted]
    day = facts.time[counted] // DAY
    combination = mix(code, day, names.places[counted])
    # One row of each combination will do. Neighbours mostly share theirs, so that leaves little to sort.
    rows = np.flatnonzero(np.diff(combination, prepend=~combination[:1]))
    _, first_of_each = np.unique(combination[rows], return_index=True)
    rows = rows[first_of_each]
    return set(zip(code[rows].tolist(), day[rows].tolist(), names[counted[rows]].tolist(), strict=True))


def _shapes(ids: Coded) -> tuple[dict[str, int], bool]:
    """Count the shapes in a sample of some ids, and tell whether any of those begins with a zero."""
    sampled = list(filter(None, ids[:: max(1, len(ids) // _SAMPLED_IDS)].tolist()))
    have_zeros = map(str.startswith, sampled, repeat("0"))
    forms = Counter(zip(map(len, sampled), map(str.isdigit, sampled), have_zeros, strict=True))
    return {_shape(*form): count for form, count in forms.items()}, any(has_zero for _, _, has_zero in forms)


def _shape(length: int, is_digits: bool, has_leading_zero: bool) -> str:
    """Describe an id without giving it away.

    >>> _shape(5, True, True), _shape(1, False, False)
    ('5 digits with a leading zero', '1 character')
    """
    unit = "digit" if is_digits else "character"
    shape = f"{length} {unit}"
    if length > 1:
        shape += "s"
    if has_leading_zero:
        shape += " with a leading zero"
    return shape
