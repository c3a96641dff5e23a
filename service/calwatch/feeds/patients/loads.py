"""Finds the ids that have far more events than any real patient of the same feed.

Time is cut into **quarters** of a day in UTC. An id's **load** at the end of a quarter in which it had an
event is the number of its events of one label in the last 24 hours. What is usual differs a thousandfold
between feeds, so a load is held against those of the other ids in the last four weeks.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import distinct
from calwatch.episodes.timeline import starts_a_run
from calwatch.events.columns import Columns
from calwatch.events.inputs import Feed
from calwatch.events.times import DAY
from calwatch.feeds.patients.listed import CodeIndex, Codes, Label
from calwatch.feeds.patients.matching import Visits

QUARTERS = 4
QUARTER = DAY // QUARTERS
REMEMBERED = 28 * QUARTERS
"""A load is held against those of so many quarters, up to and including its own."""

# A lower load than this never stands out. One patient often has several treatments.
_LEAST_LOAD: dict[Feed, int] = {"predictions": 6, "treatments": 10, "outcomes": 4}
# A load stands out if it is over so many times that of the id with this rank. So two placeholders do not hide
# each other.
_TIMES_THE_USUAL = 3
_RANK_OF_THE_USUAL = 3
# Lower loads than this could not keep another from standing out, and so are not kept.
_LEAST_KEPT = 3
# Fewer patients than this do not show what is usual. Among up to 30 patients in intensive care, the doses of
# one often stand out. Outcomes come slowly, so fewer patients do where none but that id has had several.
_FEWEST_PATIENTS = 40
_FEWEST_WITH_SINGLE_OUTCOMES = 10


@dataclass(frozen=True)
class QuarterCounts(Columns):
    """A number for each of some labels, patients and quarters since 1970."""

    label: Codes
    patient: NDArray[np.uint64]
    quarter: NDArray[np.int64]
    count: NDArray[np.int64]

    @classmethod
    def none(cls) -> Self:
        return cls(
            np.zeros(0, np.uint64), np.zeros(0, np.uint64), np.zeros(0, np.int64), np.zeros(0, np.int64)
        )

    @classmethod
    def of(cls, visits: Visits, listed: CodeIndex) -> Self:
        """Count each patient's listed events. The result is in order of label, patient and quarter."""
        visits = visits.in_order()
        quarter = visits.time // QUARTER
        # Neighbouring rows are mostly alike, and then little is left to sort.
        starts = np.flatnonzero(starts_a_run(visits.patient, quarter, visits.code))
        place = listed.first_label(visits.code[starts])
        order = np.argsort(place, kind="stable")[: np.count_nonzero(place < len(listed.labels))]
        sizes = np.diff(starts, append=len(visits))
        rows = starts[order]
        return cls(
            listed.label_numbers[place[order]], visits.patient[rows], quarter[rows], sizes[order]
        )._summed()

    def plus(self, visits: Visits, counts: NDArray[np.int32], listed: CodeIndex) -> Self:
        """Add so many events for each of some rows, or take them back. The result is in order."""
        place = listed.first_label(visits.code)
        labels = listed.label_numbers.take(place, mode="clip")
        is_listed = place < len(listed.labels)
        more = type(self)(
            labels, visits.patient, visits.time // QUARTER, np.where(is_listed, counts, 0).astype(np.int64)
        )
        total = self.together([self, more])
        return total.only(total.count > 0)

    @classmethod
    def together(cls, parts: Sequence[Self]) -> Self:
        """Add up tables in any order. The result is in order of label, patient and quarter."""
        whole = cls.concat(parts)
        order = Visits(whole.patient, whole.quarter, whole.label).order()
        return whole[order[np.argsort(whole.label[order], kind="stable")]]._summed()

    def _summed(self) -> Self:
        is_first = starts_a_run(self.label, self.patient, self.quarter)
        if is_first.all():
            return self
        starts = np.flatnonzero(is_first)
        counts = np.add.reduceat(self.count, starts)
        return type(self)(self.label[starts], self.patient[starts], self.quarter[starts], counts)


class Standout(NamedTuple):
    """An id whose load is far above the usual."""

    patient: int
    label: Label
    time: int
    """The end of the 24 hours."""
    load: int


class Loads(NamedTuple):
    """All that is kept of the ids' loads. Those of different patients, or of different quarters, add up."""

    highest: QuarterCounts
    """The few highest loads of each label and quarter."""
    newcomers: QuarterCounts
    """Under the patient 0, how many ids had their first event of a label in over a day."""

    @classmethod
    def of(cls, counts: QuarterCounts) -> Self:
        """Work out the loads from the counts of events, which must be in order."""
        is_new = starts_a_run(counts.label, counts.patient)
        # On this scale each id's quarters lie far beyond those of the id before it.
        position = counts.quarter + (is_new.cumsum() << 32)
        load = counts.count.copy()
        for back in range(1, QUARTERS):
            load[back:] += counts.count[:-back] * (position[back:] - position[:-back] < QUARTERS)
        is_new[1:] |= np.diff(position) > QUARTERS

        loads = QuarterCounts(counts.label, counts.patient, counts.quarter, load)
        return cls(
            _highest(loads[load >= _LEAST_KEPT]), _newcomers(counts.label[is_new], counts.quarter[is_new])
        )

    @classmethod
    def together(cls, parts: Sequence[Self]) -> Self:
        return cls(
            _highest(QuarterCounts.together([part.highest for part in parts])),
            QuarterCounts.together([part.newcomers for part in parts]),
        )

    def followed_by(self, later: Self) -> Self:
        """Add the loads of later quarters. That is quicker than `together`."""
        tables = map(QuarterCounts.concat, zip(self, later, strict=True))
        return type(self)(*(table.reordered(np.argsort(table.label, kind="stable")) for table in tables))

    def between(self, first: int, beyond: int) -> Self:
        """Keep the quarters from `first` up to, but not including, `beyond`."""
        return type(self)(
            *(table.only((first <= table.quarter) & (table.quarter < beyond)) for table in self)
        )

    def standouts(self, listed: CodeIndex, after: int, through: int) -> list[Standout]:
        """List in order of time the loads that stand out at the quarters' ends between two times."""
        labels = {label.number: label for label in listed.labels}
        is_new = self.highest.quarter >= after // QUARTER
        found = [
            standout
            for name in distinct(self.highest.label[is_new]).tolist()
            if name in labels
            for standout in self._standouts_of(labels[name], after, through)
        ]
        return sorted(found, key=lambda standout: (standout.time, -standout.load, standout.label.name))

    def _standouts_of(self, label: Label, after: int, through: int) -> Iterator[Standout]:
        highest = self.highest[self.highest.label == label.number]
        newcomers = self.newcomers[self.newcomers.label == label.number]
        end = (highest.quarter + 1) * QUARTER
        is_suspect = (after < end) & (end <= through) & (highest.count >= _LEAST_LOAD[label.feed])
        # What is usual is no less than the last load that is kept of a full quarter, which rules most out.
        last = highest.quarter.searchsorted(highest.quarter, "right") - 1
        is_full = last + 1 - highest.quarter.searchsorted(highest.quarter) == _RANK_OF_THE_USUAL
        is_suspect &= ~is_full | (highest.count > _TIMES_THE_USUAL * highest.count[last])

        for row in np.flatnonzero(is_suspect).tolist():
            bounds = highest.quarter[row] + np.array([1 - REMEMBERED, 1])
            recent = highest[slice(*highest.quarter.searchsorted(bounds))]
            patients = newcomers.count[slice(*newcomers.quarter.searchsorted(bounds))].sum()
            are_single_outcomes = label.feed == "outcomes" and (recent.patient == highest.patient[row]).all()
            fewest = _FEWEST_WITH_SINGLE_OUTCOMES if are_single_outcomes else _FEWEST_PATIENTS
            load = int(highest.count[row])
            if patients >= fewest and load > _TIMES_THE_USUAL * _usual_load(recent):
                yield Standout(int(highest.patient[row]), label, int(end[row]), load)


def _usual_load(loads: QuarterCounts) -> int:
    """Rank the ids by their highest loads, and return that of the one which stands for real patients."""
    for _ in range(_RANK_OF_THE_USUAL - 1):
        if len(loads):
            loads = loads[loads.patient != loads.patient[loads.count.argmax()]]
    return int(loads.count.max(initial=1))


def _places(label: Codes, quarter: NDArray[np.int64]) -> NDArray[np.int64]:
    """Number the pairs of a label and a quarter, for rows whose labels are together. It takes 40 bits."""
    place: NDArray[np.int64] = (starts_a_run(label).cumsum() << 24) + quarter - quarter.min(initial=0)
    return place


def _highest(loads: QuarterCounts) -> QuarterCounts:
    """Keep the highest loads of each label and quarter, in order of those and then of falling load."""
    if not len(loads):
        return loads
    place = _places(loads.label, loads.quarter)
    order = np.argsort((place << 22) - loads.count.clip(max=2**22 - 1))
    place = place[order]
    is_kept = np.ones(len(order), bool)
    is_kept[_RANK_OF_THE_USUAL:] = place[_RANK_OF_THE_USUAL:] != place[:-_RANK_OF_THE_USUAL]
    return loads[order[is_kept]]


def _newcomers(label: Codes, quarter: NDArray[np.int64]) -> QuarterCounts:
    """Count the rows of each label and quarter."""
    place = _places(label, quarter)
    order = np.argsort(place)
    starts = np.flatnonzero(starts_a_run(place[order]))
    rows = order[starts]
    return QuarterCounts(
        label[rows], np.zeros(len(rows), np.uint64), quarter[rows], np.diff(starts, append=len(order))
    )
