"""Which suspects become findings, in what order, and which are only another name for one of those."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from calwatch.events.output import Measure
from calwatch.monitoring.diagnosis.casebook import Casebook
from calwatch.monitoring.diagnosis.cells import Divisions, PatientCell
from calwatch.monitoring.diagnosis.expecting import Expectation
from calwatch.monitoring.diagnosis.overall import OverallChange
from calwatch.monitoring.diagnosis.scanning import Suspect, Tier
from calwatch.monitoring.diagnosis.trials import Trial
from calwatch.monitoring.diagnosis.warned import SAME_TIME
from calwatch.review.tallies import Mask

# How much log likelihood a cell must gain over one that surely moved, to be put before it.
_HANDICAP = {
    Tier.surely_moved: 0.0,
    Tier.perhaps_moved: 2.5,
    Tier.group: 4.0,
    Tier.feature: 8.0,
    Tier.feature_in_group: 11.0,
}
# A move is left out if a change for everyone fits the outcomes better by this much log likelihood.
_REFUTED = 2.5
# One from over so many days before the supposed change is left out too, unless it gains this much.
_LONG_BEFORE = 30
_TELLING_GAIN = 3.0
_EVERYONE_Z = 3.0
_MOST_WITH_CASES = 5
# Two cells mark much the same patients if they share this part of those in either.
_OVERLAP = 0.4
# Two that moved at one time are one change if being in one goes with being in the other, by this correlation.
_TOGETHER = 0.1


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
    ) -> None:
        """`overall` is None where no change is looked for. Findings clear their episodes from `is_left`."""
        self._book = book
        self._divisions = divisions
        self._usual = usual
        self._alike_for_all = alike_for_all
        self._overall = overall
        self._upward = overall.upward if overall else 0.5
        self._min_cell = min_cell
        self._is_left = is_left

    def choose(self, suspects: list[Suspect], since_day: int) -> list[Choice]:
        """Return the findings among some suspects, the likeliest first."""
        members = {suspect.cell: self._divisions.members(suspect.cell) for suspect in suspects}
        inside = {cell: found.inside for cell, found in members.items()}
        choices: list[Choice] = []
        taken = 0
        while suspects:
            alike = self._alike_for_all(self._is_left)
            trials = [
                Trial.of(suspect, members[suspect.cell], self._book, self._usual, alike, self._is_left)
                for suspect in suspects
            ]
            trials.sort(key=self._merit, reverse=True)
            suspects = []
            while trials:
                trial = trials.pop(0)
                choice = self._judge(trial, since_day, taken)
                if choice is None:
                    continue
                choices.append(choice)
                choice.alike = [
                    other.suspect for other in trials if self._are_one(trial.suspect, other.suspect, inside)
                ]
                trials = [other for other in trials if other.suspect not in choice.alike]
                if choice.extra or (choice.accounts_for_change and trial.gain >= _TELLING_GAIN):
                    first = self._book.first_row(trial.suspect.day)
                    self._is_left[first:] &= ~inside[trial.suspect.cell][first:]
                    taken += 1
                    suspects = [other.suspect for other in trials]
                    break
        return choices

    def _gain(self, trial: Trial) -> float:
        """Return a trial's gain. A move of nearly everyone gets the credit for a change of slope too."""
        if trial.is_nearly_everyone and self._overall and self._is_left.all():
            return max(trial.gain, float(self._overall.gains[trial.suspect.day]))
        return trial.gain

    def _merit(self, trial: Trial) -> float:
        suspect = trial.suspect
        merit = self._gain(trial) - _HANDICAP[suspect.tier]
        if suspect.move:
            # Of the features that mark one new kind of patient, the one that moved most says it best.
            merit += np.log1p(suspect.move.strength) / 2 - 2
        elif not suspect.day and not self._book.has_labels:
            # Of two groups that differ, the one to name is that of which the model is wrong.
            merit += self._is_off_that_way(trial)
        return round(float(merit), 6)

    def _is_off_that_way(self, trial: Trial) -> float:
        """Return the log likelihood by which a cell is off the model's predictions, the way that z is."""
        book = self._book
        rows = self._divisions.members(trial.suspect.cell).inside & (book.amount > 0)
        predicted = float(np.nansum(book.kept.rows.predicted[rows]))
        surplus = (float(book.cases[rows].sum()) - predicted) * np.sign(trial.z)
        return float(min(max(surplus, 0) ** 2 / (2 * predicted + 1), trial.gain) / 2)

    def _judge(self, trial: Trial, since_day: int, taken: int) -> Choice | None:
        """Decide whether a suspect is reported. `taken` findings have had their patients set aside."""
        suspect = trial.suspect
        move = suspect.move
        can_show_cases = trial.episodes >= self._min_cell and taken < _MOST_WITH_CASES
        if can_show_cases and trial.passes(self._upward):
            return Choice(suspect, trial.extra(), accounts_for_change=True)
        if not (move and move.is_sure):
            return None
        gain = self._gain(trial)
        fits = self._overall is None or gain >= self._overall.gains.max() - _REFUTED
        is_timely = move.day >= since_day - _LONG_BEFORE or gain >= _TELLING_GAIN
        if not (move.warning or (fits and is_timely)):
            return None
        accounts_for_change = fits and self._overall is not None
        has_changed = trial.is_nearly_everyone and abs(trial.own_z) >= _EVERYONE_Z
        has_extra = accounts_for_change and has_changed and can_show_cases
        return Choice(suspect, trial.extra() if has_extra else None, accounts_for_change)

    def _are_one(self, chosen: Suspect, other: Suspect, inside: dict[PatientCell, Mask]) -> bool:
        """Say whether another suspect only tells again what a chosen one does."""
        both_moved = bool(chosen.move and other.move)
        if both_moved and abs(chosen.day - other.day) > SAME_TIME:
            return False
        if (
            other.move
            and other.move.warning
            and not (both_moved and chosen.cell.feature == other.cell.feature)
        ):
            # A warning is never lost among the other names, though two ways to put one feature's are merged.
            return False
        first = self._book.first_row(max(chosen.day, other.day))
        these = inside[chosen.cell][first:]
        those = inside[other.cell][first:]
        shared = np.count_nonzero(these & those)
        if not shared:
            return False
        if shared >= _OVERLAP * np.count_nonzero(these | those):
            return True
        if not both_moved:
            return False
        shares = np.array([these.mean(), those.mean()])
        covariance = shared / len(these) - shares.prod()
        is_one_feature = chosen.cell.feature is not None and chosen.cell.feature == other.cell.feature
        return is_one_feature or bool(covariance > _TOGETHER * np.sqrt((shares * (1 - shares)).prod()))
