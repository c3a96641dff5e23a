"""Sorts facts on disk into **shares**, each of which holds all the facts of some patients.

A share fits in memory, and can be joined without the others. On the way, copies and replaced versions of an
event are dropped. A correction may move an event to another patient, so the facts that have an `event_id` are
first sorted by that, and only then by patient.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import overload

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.amendments.rows import AMENDMENT
from calwatch.episodes.amendments.withdrawing import codes_in_doubt
from calwatch.episodes.facts import UNNAMED, Facts, distinct
from calwatch.episodes.links import MERGE, Merges, relabelled
from calwatch.episodes.scoring.takeovers import Takeovers
from calwatch.episodes.subjects.moved_visits import MOVED
from calwatch.episodes.subjects.numbering import Subjects
from calwatch.episodes.subjects.stays import NO_OWNERS, Claims, Owners
from calwatch.episodes.timeline import by_subject_and_time
from calwatch.episodes.versions import in_force, standing
from calwatch.errors import InputError
from calwatch.events.coded import constant
from calwatch.monitoring.spill import Spill
from calwatch.progress import ShowProgress
from calwatch.threads import side_by_side

MOST_EVENTS_OF_A_BUCKET = 2_000_000
"""A bucket cannot be split, so it must fit in memory. Only a placeholder for a patient id overfills one."""
_MOST_PATIENTS_OF_AN_ID = 2
"""A correction may move an event to another patient. An id that has more patients is a placeholder."""
_BUCKET_BITS = 12


@dataclass(frozen=True)
class NumberedFacts(Facts):
    """Facts with the numbers of their events, so that an event which gave several facts is counted once."""

    event: NDArray[np.int64]
    """An event gives a fact for each name that it is listed under. It is 0 in a feed where none gives two."""

    @property
    def facts(self) -> Facts:
        """The facts without their numbers."""
        *columns, _ = vars(self).values()
        return Facts(*columns)


def buckets_of(pseudonyms: NDArray[np.uint64]) -> NDArray[np.uint16]:
    """Return each pseudonym's bucket. It goes by the first bits, so that buckets keep their order."""
    return (pseudonyms >> (64 - _BUCKET_BITS)).astype(np.uint16)


class Shares(Sequence[Facts]):
    """The sorted facts, with their links applied. Each share is read from disk when it is asked for."""

    def __init__(self, spill: Spill[Facts], has_links: bool) -> None:
        self._spill = spill
        self._groups = spill.groups()
        self._has_links = has_links
        self.spellings: dict[int, str] = {}
        """The texts of the features' categories, if the facts were sorted without them."""

    def __len__(self) -> int:
        return len(self._groups)

    @overload
    def __getitem__(self, place: int) -> Facts: ...
    @overload
    def __getitem__(self, place: slice) -> list[Facts]: ...
    def __getitem__(self, place: int | slice) -> Facts | list[Facts]:
        if isinstance(place, slice):
            return [self[index] for index in range(len(self))[place]]
        return self._read(self._groups[place])

    def of_patient(self, patient: int) -> Facts:
        """Read the facts of one patient, and little else."""
        pseudonym = np.array([patient], np.uint64)
        bucket = int(buckets_of(pseudonym)[0])
        return self._read(range(bucket, bucket + 1)).of_patients(pseudonym)

    def _read(self, buckets: range) -> Facts:
        facts = self._spill.read(buckets)
        if self.spellings:
            facts = replace(facts, features=facts.features.spelled(self.spellings))
        # Links can make copies of what were two events.
        return facts.only(standing(facts)) if self._has_links else facts


class Sorter:
    """Sorts facts into shares, and leaves out those after the time `until`.

    For each feed in turn, call `add` with each part of its facts, and then `end_feed`. Then call `shares`.
    """

    def __init__(self, until: int, shadow_codes: Sequence[int] = ()) -> None:
        self.until = until
        """It may be changed until `shares` is called."""
        self._shadow_codes = shadow_codes
        self._last_event_number = 0
        self._by_patient = Spill[NumberedFacts]()
        self._by_event_id = Spill[NumberedFacts]()
        self._listed_codes: list[set[int]] = [set()]
        """For each feed so far, the codes that it has had which some monitor lists."""
        self.counted: Counter[int] = Counter()
        """How many listed events are in force, by the feed's place in the order. `shares` fills it."""
        self.codes_in_doubt: set[int] = set()
        """The codes of the diagnoses that count although a later list lacks them. `shares` fills it."""
        self.has_facts_by_stay = False
        """Whether any fact has named only its stay."""
        self.owners = NO_OWNERS
        """Whose each stay is. `shares` fills it, if any fact needs that."""

    def add(self, facts: Facts, rows: NDArray[np.intp] | None, listed_codes: set[int]) -> None:
        """Take in a part of the present feed. `listed_codes` are those of its codes that some monitor lists.

        `rows` has the row of each fact's event. It may be None if no event of the feed gives several facts.
        """
        event = constant(0, len(facts), np.int64) if rows is None else self._last_event_number + 1 + rows
        self._last_event_number = max(self._last_event_number, int(event[-1:].max(initial=0)))
        self._listed_codes[-1] |= listed_codes
        self.has_facts_by_stay |= bool(facts.by_stay.any())
        numbered = NumberedFacts(**vars(facts), event=event)
        has_id = facts.event_id != 0
        with_id = numbered.only(has_id)
        without_id = numbered.only(~has_id)
        self._by_event_id.add(with_id, buckets_of(with_id.event_id))
        self._by_patient.add(without_id, buckets_of(without_id.patient))

    def end_feed(self, takeovers: Takeovers | None = None) -> bool:
        """Drop the copies and the replaced versions among the feed's events that have ids.

        Returns whether some id seems to be a placeholder, because the events of several patients share it.
        `takeovers` is told of what is dropped.
        """
        spill = self._by_event_id

        def settle_group(group: range) -> tuple[NumberedFacts, bool]:
            found_placeholder = False

            def drop_replaced(facts: NumberedFacts) -> NumberedFacts:
                nonlocal found_placeholder
                found_placeholder |= _has_placeholder(facts)
                stands = standing(facts)
                if takeovers:
                    takeovers.note(facts, stands)
                return facts.only(stands)

            settled = reduced(spill.read_in_pieces(group), drop_replaced)
            return settled, found_placeholder

        has_placeholder = False
        for facts, found_placeholder in side_by_side(settle_group, spill.groups()):
            self._by_patient.add(facts, buckets_of(facts.patient))
            has_placeholder |= found_placeholder
        spill.close()
        self._by_event_id = Spill()
        self._listed_codes.append(set())
        return has_placeholder

    def shares(
        self,
        links: Facts,
        progress: ShowProgress,
        also: Callable[[Facts], None] | None = None,
        known_claims: Sequence[Claims] = (),
    ) -> tuple[Shares, Merges]:
        """Finish the sorting. `links` merge patients, or make one encounter part of another.

        Returns the shares, and the merges that were applied to them. `also` is given the facts in force, some
        whole patients at a time and from any thread. `known_claims` add to those of the facts.
        """
        merges = Merges()
        merges.add(links)
        changes_patients = bool(merges.added) or bool((links.code == MOVED).any())
        if self.has_facts_by_stay:
            self._place_by_stay(links, merges, known_claims)

        def settle_group(group: range) -> tuple[Facts, dict[int, int]]:
            numbered = reduced(self._by_patient.read_in_pieces(group), _without_copies)
            # Versions were settled first, because a correction may move an event across `until`.
            # Like a correction, an amendment holds whenever it was made.
            numbered = numbered.only(self._is_in_time(numbered))
            self.codes_in_doubt.update(codes_in_doubt(numbered))
            facts = relabelled(numbered.facts, merges, links) if len(links) else numbered.facts
            counted = in_force(numbered)
            if also and not changes_patients:
                also(counted)
            return facts, self._count_events(counted)

        # A merge moves facts to another patient's bucket, so they are all sorted once more.
        final = Spill[Facts]()
        sizes = np.zeros(2**_BUCKET_BITS, np.int64)
        groups = self._by_patient.groups()
        with progress("sorting, shares of the patients", len(groups)) as advance:
            for facts, counted in side_by_side(settle_group, groups):
                buckets = buckets_of(facts.patient)
                if merges.added:
                    # Merges with a placeholder can gather any number of patients under one id.
                    sizes += np.bincount(buckets, minlength=len(sizes))
                    _refuse_if_overfull(int(sizes.max()))
                final.add(facts, buckets)
                self.counted.update(counted)
                advance(1)
        self._by_patient.close()
        encounter_links = relabelled(links[links.code != MERGE], merges, links)
        final.add(encounter_links, buckets_of(encounter_links.patient))
        shares = Shares(final, has_links=len(links) > 0)
        if also and changes_patients:
            # Only now are the facts of merged patients together.
            for facts in shares:
                also(in_force(facts))
        return shares, merges

    def _place_by_stay(self, links: Facts, merges: Merges, known_claims: Sequence[Claims]) -> None:
        """Find whose each stay is, and sort the facts that name only their stay under that patient."""
        unplaced = self._by_patient

        def claims_of(group: range) -> Claims:
            facts = reduced(unplaced.read_in_pieces(group), _without_copies).facts
            return Claims.of(facts.only(self._is_in_time(facts)), self._shadow_codes)

        groups = unplaced.groups()
        claims = Claims.concat([Claims.of(links), *known_claims, *side_by_side(claims_of, groups)])
        self.owners = Owners.by(claims.relabelled(merges, links))
        self._by_patient = Spill()
        for group in groups:
            for facts in map(self.owners.placed, unplaced.read_in_pieces(group)):
                self._by_patient.add(facts, buckets_of(facts.patient))
        unplaced.close()

    def _is_in_time(self, facts: Facts) -> NDArray[np.bool_]:
        is_in_time: NDArray[np.bool_] = (facts.time <= self.until) | (facts.code == AMENDMENT)
        return is_in_time

    def _count_events(self, facts: NumberedFacts) -> dict[int, int]:
        """Count the listed events among facts in force, for each feed by its place in the order."""
        counts = {}
        for feed, codes in enumerate(self._listed_codes):
            is_listed = facts.with_code(codes)
            numbers = facts.event[is_listed & (facts.event != 0)].view(np.uint64)
            repeats = len(numbers) - len(distinct(numbers))
            counts[feed] = int(np.count_nonzero(is_listed)) - repeats
        return counts


def reduced(
    pieces: Iterator[NumberedFacts], reduce: Callable[[NumberedFacts], NumberedFacts]
) -> NumberedFacts:
    """Put pieces together, and `reduce` them after each, so that many copies never fill the memory."""
    facts = reduce(next(pieces))
    for piece in pieces:
        facts = reduce(NumberedFacts.concat([facts, piece]))
        _refuse_if_overfull(len(facts))
    return facts


def _refuse_if_overfull(events: int) -> None:
    if events > MOST_EVENTS_OF_A_BUCKET:
        raise InputError(
            f"a few patients have over {MOST_EVENTS_OF_A_BUCKET:,} events between them, "
            "which is the limit. If a patient_id is a placeholder, declare it under the feed's `missing`"
        )


def _without_copies(facts: NumberedFacts) -> NumberedFacts:
    """Drop the copies and replaced versions among the events with no id. Those with one are settled already.

    The result is sorted by patient and then by time, which the join is quickest with.
    """
    patients = Subjects(facts, by_encounter=False).of_prediction
    facts = facts.reordered(by_subject_and_time(patients, facts.time))
    # Only facts that share their patient and time with a neighbour can be versions of one event.
    is_tied = np.zeros(len(facts), bool)
    is_tied[1:] = (facts.time[1:] == facts.time[:-1]) & (facts.patient[1:] == facts.patient[:-1])
    is_tied[:-1] |= is_tied[1:]
    may_be_copy = is_tied & (facts.event_id == 0)
    is_kept = np.ones(len(facts), bool)
    is_kept[may_be_copy] = standing(facts[may_be_copy])
    return facts.only(is_kept)


def _has_placeholder(facts: Facts) -> bool:
    """Tell whether some `event_id` belongs to the listed events of too many patients to be a real id."""
    if len(distinct(facts.event_id)) == len(facts):
        return False
    listed = facts[(facts.code != UNNAMED) & ~facts.retracted]
    ids_and_patients = np.unique(np.column_stack([listed.event_id, listed.patient]), axis=0)
    _, patients_per_id = np.unique(ids_and_patients[:, 0], return_counts=True)
    return bool(patients_per_id.max(initial=0) > _MOST_PATIENTS_OF_AN_ID)
