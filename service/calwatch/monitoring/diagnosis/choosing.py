"""Which suspects become findings, in what order, and which are only another name for one of those."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from calwatch.events.output import Measure
from calwatch.events.times import micros
from calwatch.monitoring.diagnosis.casebook import Casebook
from calwatch.monitoring.diagnosis.cells import Divisions, Members, PatientCell
from calwatch.monitoring.diagnosis.expecting import Curves, Expectation
from calwatch.monitoring.diagnosis.fitting import NEAR, TELLING_GAIN, fits_the_change, goes_with_scores
from calwatch.monitoring.diagnosis.moves import step_in_scores
from calwatch.monitoring.diagnosis.overall import OverallChange
from calwatch.monitoring.diagnosis.scanning import UPWARD_OVER_ALL, Suspect, Tier
from calwatch.monitoring.diagnosis.trials import Remainder, SuspectTrial, best_day
from calwatch.monitoring.diagnosis.warned import SAME_TIME
from calwatch.results.patients import patients_at_least
from calwatch.review.tallies import Mask

# How much log likelihood a cell must gain over one that surely moved, to be put before it.
_HANDICAP = {
    Tier.surely_moved: 0.0,
    Tier.perhaps_moved: 2.5,
    Tier.group: 4.0,
    Tier.feature: 8.0,
    Tier.feature_in_group: 11.0,
}
# A move's cell misses some of those whom it touched, as a range misses the mildest. Its gain counts for more.
_FOR_A_SURE_MOVE = 1.3
# A move is also put forward by this much if the scores moved with it, and if a warning tells of it.
_WITH_SCORES = 3.0
_WARNED = 1.0
# A move inside a group is of the group's time if its day loses no more log likelihood than this.
_PLAUSIBLE_DAY = 3.7
# A feature's cell that already held this share of its group, or of everyone, is no place.
_NO_PLACE = 0.8
# A move of nearly everyone leaves nobody to compare with, so it has extra cases if its own past says so.
_EVERYONE_Z = 3.0
_MOST_WITH_CASES = 5
# Two cells mark much the same patients if being in one goes with being in the other by this correlation. Two
# that moved at one time need less, or else that each has this share of the other.
_CORRELATION = 0.5
_CORRELATION_OF_MOVES = 0.15
_OVERLAP = 0.7


@dataclass
class Choice:
    """A suspect that is reported."""

    suspect: Suspect
    extra: Measure | None
    accounts_for_change: bool
    """Whether the outcomes fit a change in these patients about as well as one in everyone, or better."""
    alike: list[Suspect] = field(default_factory=list)


class Chooser:
    """Takes the best suspect, sets its patients aside, and tries the others again on those who are left."""

    def __init__(
        self,
        book: Casebook,
        divisions: Divisions,
        usual: Expectation,
        alike_for_all: Callable[[Mask], Expectation],
        overall: OverallChange | None,
        is_left: Mask,
        min_cell: int,
        *,
        keeps_warnings: bool,
    ) -> None:
        """`overall` is None where no change is looked for. Findings clear their episodes from `is_left`.

        With `keeps_warnings`, a warning is a finding whatever the outcomes say.
        """
        self._keeps_warnings = keeps_warnings
        self._book = book
        self._divisions = divisions
        self._usual = usual
        self._alike_for_all = alike_for_all
        self._overall = overall
        self._upward = overall.upward if overall else UPWARD_OVER_ALL
        self._min_cell = min_cell
        self._is_left = is_left
        self._members: dict[PatientCell, Members] = {}

    def choose(self, suspects: list[Suspect], since_day: int) -> list[Choice]:
        """Return the findings among some suspects, the likeliest first."""
        self._members = {suspect.cell: self._divisions.members(suspect.cell) for suspect in suspects}
        suspects = list(filter(self._has_enough_patients, filter(self._is_a_place, suspects)))
        choices: list[Choice] = []
        taken = 0
        trials = self._trials(suspects, since_day)
        while trials:
            best, *trials = trials
            choice = self._judge(best, taken)
            if choice is None:
                continue
            if inner := self._move_within(best, trials):
                # The move comes first, and the group keeps its turn for the cases that the move leaves.
                extra = self._extra(inner) if self._shows_cases(inner, taken) else None
                others = [trial for trial in trials if trial is not inner]
                choice, others = self._with_its_like(Choice(inner.suspect, extra, True), inner, others)
                trials = [best, *others]
            else:
                choice, trials = self._with_its_like(choice, best, trials)
            choices.append(choice)
            if choice.extra or (not inner and choice.accounts_for_change and best.gain >= TELLING_GAIN):
                first = self._book.first_row(choice.suspect.day)
                self._is_left[first:] &= ~self._members[choice.suspect.cell].inside[first:]
                taken += 1
                untold = [(trial.suspect.cell, trial.suspect.move) for trial in trials]
                suspects = [suspect for suspect in suspects if (suspect.cell, suspect.move) in untold]
                trials = self._trials(suspects, since_day)
        # A warning that is kept whatever the outcomes say does not come before what they point to.
        return sorted(choices, key=lambda choice: not (choice.extra or choice.accounts_for_change))

    def _is_a_place(self, suspect: Suspect) -> bool:
        """Say whether a cell sets some patients apart, which a rare flag's being 0 does not."""
        move = suspect.move
        if suspect.cell.feature is None or (move and (move.warning or move.scores)):
            return True
        members = self._members[suspect.cell]
        before = slice(self._book.first_row(suspect.day) or None)
        return bool(members.inside[before].sum() <= _NO_PLACE * members.among[before].sum())

    def _has_enough_patients(self, suspect: Suspect) -> bool:
        """Say whether a cell may be named. One long stay can fill it, but not that of a warning."""
        rows = self._book.kept.rows
        inside = self._members[suspect.cell].inside
        if (suspect.move and suspect.move.warning) or rows.is_first[inside].sum() >= self._min_cell:
            return True
        window = micros(self._book.monitor.outcome.window)
        return bool(patients_at_least(rows, inside.astype(np.intp), window)[1:].sum() >= self._min_cell)

    def _trials(self, suspects: list[Suspect], since_day: int) -> list[SuspectTrial]:
        """Try some suspects among the episodes that are left. The best comes first."""
        if not suspects:
            return []
        remainder = Remainder(self._book, self._usual, self._alike_for_all(self._is_left), self._is_left)
        trials = [self._try(suspect, remainder, since_day) for suspect in suspects]
        return sorted(trials, key=self._merit, reverse=True)

    def _with_its_like(
        self, choice: Choice, trial: SuspectTrial, others: list[SuspectTrial]
    ) -> tuple[Choice, list[SuspectTrial]]:
        """Fold into a choice the trials that mark the same patients. Returns it, and the remaining trials."""
        if twin := next((other for other in others if self._says_more(other, trial)), None):
            extra = self._extra(twin) if twin.passes(self._upward) else choice.extra
            choice = Choice(twin.suspect, extra, choice.accounts_for_change, [trial.suspect])
            others = [other for other in others if other is not twin]
        choice.alike += [other.suspect for other in others if self._are_one(choice.suspect, other.suspect)]
        return choice, [other for other in others if other.suspect not in choice.alike]

    def _try(self, suspect: Suspect, remainder: Remainder, since_day: int) -> SuspectTrial:
        """Try a suspect. One that the scan found keeps its test, but is sized from the day that fits best."""
        members = self._members[suspect.cell]
        trial = SuspectTrial.of(suspect, members, remainder)
        if suspect.move or not suspect.day:
            return trial
        day = best_day(suspect, members.inside & self._is_left, self._book, self._usual, since_day)
        if day == suspect.day:
            return trial
        dated = SuspectTrial.of(replace(suspect, day=day), members, remainder)
        return replace(dated, z=trial.z)

    def _says_more(self, other: SuspectTrial, chosen: SuspectTrial) -> bool:
        """Say whether a sure move marks the same patients as a chosen cell that did not move, at its time."""
        if chosen.suspect.tier is Tier.surely_moved or other.suspect.tier is not Tier.surely_moved:
            return False
        if abs(other.suspect.day - chosen.suspect.day) > NEAR and 2 * other.gain < chosen.gain:
            return False
        these, those, shared = self._overlap(chosen.suspect, other.suspect)
        return bool(chosen.suspect.day) and shared > _OVERLAP * max(these, those)

    def _move_within(self, group: SuspectTrial, others: list[SuspectTrial]) -> SuspectTrial | None:
        """Find a feature's move that put a whole group's scores out, though it marks only a part of it.

        An input that gets new codes is such a move, since a cell is only one of the codes.
        """
        suspect = group.suspect
        if suspect.cell.feature or not suspect.day or any(self._says_more(one, group) for one in others):
            return None
        inside = self._members[suspect.cell].inside
        for other in others:
            day = other.suspect.day
            if other.suspect.tier is not Tier.surely_moved or not other.suspect.cell.feature or not day:
                continue
            _, those, shared = self._overlap(suspect, other.suspect)
            if shared <= _OVERLAP * those or step_in_scores(self._book, inside, day) * group.own_z >= 0:
                continue
            from_then = self._refitted(replace(suspect, day=day))
            if from_then.gain >= min(group.gain - _PLAUSIBLE_DAY, _OVERLAP * group.gain):
                return other
        return None

    def _refitted(self, suspect: Suspect) -> SuspectTrial:
        """Try a suspect by a curve from before its own day, which its change cannot have bent."""
        usual = Curves(self._book, self._book.first_row(suspect.day)).usual
        # Only the trial's own past is asked for, so the curve for everyone is not fitted again.
        remainder = Remainder(self._book, usual, usual, self._is_left)
        return SuspectTrial.of(suspect, self._members[suspect.cell], remainder)

    def _extra(self, trial: SuspectTrial) -> Measure:
        """Count a trial's extra cases. The usual curve will do if it was fitted before the trial's day."""
        day = trial.suspect.day
        if not day or (self._overall and day >= self._overall.since_day):
            return trial.extra()
        return self._refitted(trial.suspect).extra()

    def _overlap(self, first: Suspect, second: Suspect) -> tuple[int, int, int]:
        """Count the episodes of each of two suspects, and those of both, since the later of their days."""
        rows = slice(self._book.first_row(max(first.day, second.day)), None)
        these = self._members[first.cell].inside[rows]
        those = self._members[second.cell].inside[rows]
        return (
            int(np.count_nonzero(these)),
            int(np.count_nonzero(those)),
            int(np.count_nonzero(these & those)),
        )

    def _gain(self, trial: SuspectTrial) -> float:
        """Return a trial's gain. A move of nearly everyone gets the credit for a change of slope too."""
        if trial.is_nearly_everyone and trial.suspect.move and self._overall and self._is_left.all():
            return max(trial.gain, float(self._overall.gains[trial.suspect.day]))
        return trial.gain

    def _merit(self, trial: SuspectTrial) -> float:
        suspect = trial.suspect
        merit = self._gain(trial) - _HANDICAP[suspect.tier]
        if move := suspect.move:
            merit += (_FOR_A_SURE_MOVE - 1) * self._gain(trial) * move.is_sure
            merit += _WITH_SCORES * goes_with_scores(trial) + _WARNED * bool(move.warning)
            # Of the features that mark one new kind of patient, the one that moved most says it best.
            merit += np.log1p(move.strength) / 2 - 2
        elif suspect.tier is Tier.group and not suspect.day and not self._book.has_labels:
            # Of two groups that differ, the one to name is that of which the model is wrong.
            merit += self._is_off_that_way(trial)
        return round(float(merit), 6)

    def _is_off_that_way(self, trial: SuspectTrial) -> float:
        """Return the log likelihood by which a cell is off the model's predictions, the way that z is."""
        book = self._book
        rows = self._members[trial.suspect.cell].inside & (book.amount > 0)
        predicted = float(np.nansum(book.kept.rows.predicted[rows]))
        surplus = (float(book.cases[rows].sum()) - predicted) * np.sign(trial.z)
        return float(min(max(surplus, 0) ** 2 / (2 * predicted + 1), trial.gain) / 2)

    def _has_room(self, trial: SuspectTrial, taken: int) -> bool:
        return trial.episodes >= self._min_cell and taken < _MOST_WITH_CASES

    def _shows_cases(self, trial: SuspectTrial, taken: int) -> bool:
        return self._has_room(trial, taken) and trial.passes(self._upward)

    def _judge(self, trial: SuspectTrial, taken: int) -> Choice | None:
        """Decide whether a suspect is reported. `taken` findings have had their patients set aside."""
        suspect = trial.suspect
        move = suspect.move
        if self._shows_cases(trial, taken):
            accounts_for_change = self._overall is not None and 2 * trial.gain >= self._overall.gain
            return Choice(suspect, self._extra(trial), accounts_for_change)
        if not (move and move.is_sure):
            return None
        fits = self._overall is not None and fits_the_change(trial, self._gain(trial), self._overall)
        if not (fits or (move.warning and self._keeps_warnings)):
            return None
        has_extra = fits and trial.is_nearly_everyone and abs(trial.own_z) >= _EVERYONE_Z
        return Choice(
            suspect, self._extra(trial) if has_extra and self._has_room(trial, taken) else None, fits
        )

    def _are_one(self, chosen: Suspect, other: Suspect) -> bool:
        """Say whether another suspect only tells again what a chosen one does."""
        if chosen.move and other.move and abs(chosen.day - other.day) > SAME_TIME:
            return False
        if other.move and other.move.warning and chosen.tier is not Tier.surely_moved:
            return False
        these, those, shared = self._overlap(chosen, other)
        if not shared:
            return False
        are_sure = chosen.tier is other.tier is Tier.surely_moved
        if are_sure and (shared >= _OVERLAP * max(these, those) or _are_of_one_feature(chosen, other)):
            return True
        # Two cells of one group go together for that reason alone, so they are compared within it.
        among = self._members[chosen.cell].among | self._members[other.cell].among
        count = int(np.count_nonzero(among[self._book.first_row(max(chosen.day, other.day)) :]))
        needed = _CORRELATION_OF_MOVES if chosen.move and other.move else _CORRELATION
        spread = math.sqrt(these * (count - these) * those * (count - those))
        return shared * count - these * those > needed * spread


def _are_of_one_feature(first: Suspect, second: Suspect) -> bool:
    return first.cell.feature is not None and first.cell.feature == second.cell.feature
