"""What may go wrong at the simulated hospital, and which finding counts as naming each cause."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from calwatch.simulation.features.inputs import BY_NAME
from calwatch.simulation.features.model import RiskModel
from calwatch.simulation.features.patients import LoggedPatients
from calwatch.simulation.ordinary import MEAN_LOG_ODDS


class Naming(NamedTuple):
    """The fields by which a finding or a warning says which patients it is about."""

    feature: str | None
    what: str
    by: str | None = None
    group: str | None = None


class Mishap(Protocol):
    """A cause: some change that begins on a day and stays."""

    @property
    def day(self) -> float: ...

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        """Change the patients in place."""

    def namings(self) -> list[Naming]:
        """List the findings that count as naming it. There are none if it is not local."""


@dataclass(frozen=True)
class BlankInput:
    """An input stops reaching the model, for everyone or for one `unit` or `producer`."""

    day: float
    feature: str
    by: str | None = None
    group: str | None = None
    share: float = 1
    """The share of those patients whose input is lost."""

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        is_lost = rng.random((len(patients.unit), 1)) < self.share
        patients.logged[self.feature][patients.scores_from(self.day, self.by, self.group) & is_lost] = np.nan

    def namings(self) -> list[Naming]:
        return [Naming(self.feature, "blank", self.by, self.group)]


@dataclass(frozen=True)
class NewMeasure:
    """An input comes in another unit of measure: `factor` times the old value, plus `offset`."""

    day: float
    feature: str
    factor: float
    offset: float = 0
    by: str | None = None
    group: str | None = None

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        values = patients.logged[self.feature]
        is_touched = patients.scores_from(self.day, self.by, self.group)
        values[is_touched] = self.factor * values[is_touched] + self.offset

    def namings(self) -> list[Naming]:
        usual = BY_NAME[self.feature].centre
        has_risen = self.factor * usual + self.offset > usual
        return [Naming(self.feature, "high" if has_risen else "low", self.by, self.group)]


@dataclass(frozen=True)
class NewPatients:
    """A new kind of patient comes, whose odds are `odds` times what their inputs would say."""

    day: float
    share: float
    """Their share of the admissions: of all, or of those of the `group`."""
    odds: float
    marks: tuple[tuple[str, float | str], ...]
    """What sets them apart: a category's new text, a flag's 1, or what a measurement is multiplied by."""
    by: str | None = None
    group: str | None = None

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        is_admitted_since = patients.scores_from(self.day, self.by, self.group)[:, 0]
        rows = np.flatnonzero(is_admitted_since & (rng.random(len(patients.unit)) < self.share))
        patients.unexplained[rows] += math.log(self.odds)
        for name, mark in self.marks:
            if isinstance(mark, str):
                patients.true[name][rows] = patients.new_category(name, mark)
            elif BY_NAME[name].shape == "flag":
                patients.true[name][rows] = mark
            else:
                patients.true[name][rows] = (mark * patients.true[name][rows]).round(BY_NAME[name].digits)
            is_blank = np.isnan(patients.logged[name][rows])
            patients.logged[name][rows] = np.where(is_blank, np.nan, patients.true[name][rows])

    def namings(self) -> list[Naming]:
        """Any of their marks names them. The group need not be named, since the mark finds them anywhere."""
        namings = []
        for name, mark in self.marks:
            if isinstance(mark, str):
                whats = ["value"]
            elif BY_NAME[name].shape == "flag":
                whats = ["value", "high"]
            else:
                whats = ["high" if mark > 1 else "low"]
            namings += [Naming(name, what) for what in whats]
            namings += [Naming(name, what, self.by, self.group) for what in whats if self.by]
        return namings


@dataclass(frozen=True)
class InputCoding:
    """One producer sends a categorical input under new codes, which the model takes as the mildest value."""

    day: float
    feature: str
    producer: str
    is_reversed: bool = False
    """Whether it sends the old codes instead, but with their scale the wrong way round."""

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        known = len(patients.spellings[self.feature])
        codes = patients.logged[self.feature]
        is_touched = patients.scores_from(self.day, "producer", self.producer)
        if self.is_reversed:
            codes[is_touched] = known - 1 - codes[is_touched]
            return
        for place in range(known):
            patients.new_category(self.feature, f"LA{6560 + place}")
        codes[is_touched] += known

    def namings(self) -> list[Naming]:
        return [Naming(self.feature, "value", "producer", self.producer)]


@dataclass(frozen=True)
class OutcomeCoding:
    """One producer codes the outcome more or less readily, which multiplies its odds. No input moves."""

    day: float
    producer: str
    odds: float

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        patients.unexplained[patients.scores_from(self.day, "producer", self.producer)] += math.log(self.odds)

    def namings(self) -> list[Naming]:
        return [Naming(None, "producer", "producer", self.producer)]


@dataclass(frozen=True)
class ChangeEverywhere:
    """Everyone's odds are multiplied by `odds`, and the calibration's slope by `slope`."""

    day: float
    odds: float = 1
    slope: float = 1

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        change = math.log(self.odds) + (self.slope - 1) * (model.log_odds(patients) - MEAN_LOG_ODDS)
        patients.unexplained += change * patients.scores_from(self.day)

    def namings(self) -> list[Naming]:
        return []
