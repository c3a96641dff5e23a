"""One suspect's outcomes, set against those of the other patients and against its own past."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from calwatch.events.output import Measure
from calwatch.monitoring.diagnosis.casebook import Casebook
from calwatch.monitoring.diagnosis.cells import Members
from calwatch.monitoring.diagnosis.contrasts import NOTHING_TO_GO_BY, Counted, contrast, rate_z
from calwatch.monitoring.diagnosis.expecting import Expectation
from calwatch.monitoring.diagnosis.scanning import WANDER, WANDER_OVER_ALL, Suspect, one_sided
from calwatch.review.intervals import Z95, rounded
from calwatch.review.tallies import Mask

# A cell that differs from the rest must itself have changed, at this z. Otherwise it is the rest that has.
_OWN_Z = 2.0
# A level that is off by a smaller factor is not worth a finding, however many patients show it.
_LEAST_RATIO = 1.15
# A cell's change gets a day of its own if that gains this much log likelihood.
_FOR_ANOTHER_DAY = 4.0
_MOST_DAYS_EARLIER = 365
# A cell that has this share of the expected cases leaves too few others to be compared with.
# A range needs less, since a shift of everyone's values carries only some of them into it.
_NEARLY_EVERYONE = 0.7
_NEARLY_EVERYONE_IN_A_RANGE = 0.45


class _Sums(NamedTuple):
    """What some episodes add up to."""

    episodes: float
    """The number that were followed under standard care."""
    cases: float
    usual: float
    """The cases to expect if nothing changed."""
    alike: float
    """The cases to expect if whatever changed did so for everyone."""
    variance: float

    def less(self, part: "_Sums") -> "_Sums":
        return _Sums(*np.subtract(self, part).tolist())


class Remainder:
    """The episodes that no finding has taken, ready to be added up."""

    def __init__(self, book: Casebook, usual: Expectation, alike: Expectation, is_left: Mask) -> None:
        self._book = book
        self._terms = [term * is_left for term in (book.amount > 0, book.cases, usual.mean, *alike)]
        self._by_day = np.array([book.by_day(term) for term in self._terms])

    def either_side(self, day: int, is_wanted: Mask | None = None) -> list[_Sums]:
        """Add up some episodes, or all: those before a day, and those from then on."""
        if is_wanted is None:
            return [_Sums(*part.sum(axis=1).tolist()) for part in np.split(self._by_day, [day], axis=1)]
        rows = np.flatnonzero(is_wanted)
        parts = np.split(rows, [rows.searchsorted(self._book.first_row(day))])
        return [_Sums(*(float(term.take(part).sum()) for term in self._terms)) for part in parts]


@dataclass(frozen=True)
class SuspectTrial:
    """What the outcomes say of a suspect."""

    suspect: Suspect
    episodes: int
    """The number of its episodes since its day that were followed under standard care."""
    z: float
    """How far its level has moved against that of the other patients."""
    own_z: float
    """How far its level has moved against its own past."""
    is_nearly_everyone: bool
    since: Counted
    """Its cases since its day, and those that it would usually have had."""
    usual_cases: float
    """The number of cases on which that expectation rests."""

    @classmethod
    def of(cls, suspect: Suspect, members: Members, remainder: Remainder) -> Self:
        """Try a suspect. One whose day is 0 has no past, and is compared with the other patients alone."""
        all_before, everybody = remainder.either_side(suspect.day)
        cell_before, cell = remainder.either_side(suspect.day, members.inside)
        rest = everybody.less(cell)
        now = (Counted(cell.cases, cell.alike), Counted(rest.cases, rest.alike))
        noise = suspect.noise * (cell.variance + 1) / (cell.alike + 1)
        episodes = round(cell.episodes)
        if not suspect.day:
            z = float(contrast(*now, NOTHING_TO_GO_BY, NOTHING_TO_GO_BY, noise, WANDER_OVER_ALL))
            expected = cell.alike * (rest.cases + 0.5) / (rest.alike + 0.5)
            return cls(suspect, episodes, z, z, False, Counted(cell.cases, expected), rest.cases)

        among = cell_before
        if suspect.move:
            among, _ = remainder.either_side(suspect.day, members.among)
        rest_before = all_before.less(among if suspect.cell.is_within_group else cell_before)
        past = _past(
            suspect, Counted(cell_before.cases, cell_before.alike), Counted(among.cases, among.alike)
        )
        z = float(contrast(*now, past, Counted(rest_before.cases, rest_before.alike), noise, WANDER))

        past = _past(
            suspect, Counted(cell_before.cases, cell_before.usual), Counted(among.cases, among.usual)
        )
        own_z = float(rate_z(Counted(cell.cases, cell.usual), past) / noise**0.5)
        since = Counted(cell.cases, cell.usual * (past.cases + 0.5) / (past.expected + 0.5))
        is_shift = suspect.move is not None and suspect.cell.what in ("high", "low") and not suspect.cell.by
        most = _NEARLY_EVERYONE_IN_A_RANGE if is_shift else _NEARLY_EVERYONE
        return cls(suspect, episodes, z, own_z, cell.usual > most * everybody.usual, since, past.cases)

    @property
    def gain(self) -> float:
        """The log likelihood that is gained if it alone has changed."""
        return self.own_z**2 / 2

    def passes(self, upward: float) -> bool:
        """Say whether it has extra cases, or too few, beyond its share of the luck."""
        is_rare = ndtr(-abs(self.z)) <= one_sided(self.suspect.luck, self.z, upward)
        ratio = (self.since.cases + 0.5) / (self.since.expected + 0.5)
        return (
            bool(is_rare) and max(ratio, 1 / ratio) >= _LEAST_RATIO and self.own_z * np.sign(self.z) >= _OWN_Z
        )

    def extra(self) -> Measure:
        """Return its cases less those that it would usually have had, with a 95% interval.

        The interval allows for what the test does: patients who come back, and the wander of a cell's level.
        """
        cases, expected = map(float, self.since)
        pull = Z95**2
        chance = self.suspect.noise * (cases + expected**2 / (self.usual_cases + 0.5))
        wander = expected * (WANDER if self.suspect.day else WANDER_OVER_ALL)
        half = (pull * (chance + wander**2 + pull / 4)) ** 0.5
        extra = cases - expected
        low = max(extra + pull / 2 - half, -expected)
        return Measure(value=rounded(extra, 1), low=rounded(low, 1), high=rounded(extra + pull / 2 + half, 1))


def best_day(suspect: Suspect, inside: Mask, book: Casebook, usual: Expectation, since_day: int) -> int:
    """Date the change in a cell that the scan found. It is the supposed day, unless another is far likelier.

    The day from which it passed will not do: that shows only when there were others to compare it with.
    """
    totals = np.array([book.by_day(book.cases * inside), book.by_day(usual.mean * inside)])
    after = totals[:, ::-1].cumsum(axis=1)[:, ::-1]
    z = rate_z(Counted(*after), Counted(*(after[:, :1] - after)))
    gains = (z * np.sign(z[suspect.day])).clip(0) ** 2 / 2 / suspect.noise
    gains[since_day] += _FOR_ANOTHER_DAY
    first = max(since_day - _MOST_DAYS_EARLIER, 1)
    return first + int(gains[first:].round(6).argmax())


def _past(suspect: Suspect, cell: Counted, among: Counted) -> Counted:
    """Return the past by which a cell is judged, from its own and its group's.

    Where a cell has grown, only a part of its patients would have been in it before. The newcomers are
    expected to do as the whole group did. The counts that are returned are as sure as that mixture is.
    """
    move = suspect.move
    if move is None:
        return cell
    old = min(move.share_before / max(move.share_after, 1e-9), 1)
    parts = np.array([old, 1 - old])
    cases, expected = np.array([cell, among]).T + 1
    worth = 1 / (parts**2 / expected).sum()
    return Counted(worth * (parts @ (cases / expected)), worth)
