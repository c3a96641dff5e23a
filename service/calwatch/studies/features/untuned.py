"""Hospitals and causes that the warning and the diagnosis were never tried on while they were made."""

import math
from dataclasses import dataclass, replace

import numpy as np

from calwatch.simulation.features.causes import BlankInput, ChangeEverywhere, Mishap, Naming, NewMeasure
from calwatch.simulation.features.days import Days, DrawDays, usual_days
from calwatch.simulation.features.model import RiskModel
from calwatch.simulation.features.patients import PRODUCERS, LoggedPatients
from calwatch.simulation.features.scenarios import Scenario, log_uniform, one_of, some_odds, somewhere
from calwatch.simulation.ordinary import UNITS, YEAR
from calwatch.simulation.ward import Mask


def _with_more_days_off(days: Days, is_off: Mask, volume: float) -> Days:
    """Make some working days like a weekend's, with this share of their admissions."""
    is_new = is_off & (days.off == 0)
    return replace(
        days,
        volume=days.volume * np.where(is_new, volume, 1),
        illness=days.illness + 0.3 * is_new,
        off=days.off + is_new,
    )


def _long_holidays(rng: np.random.Generator, count: int) -> Days:
    """Two breaks a year, of nine and twelve days, which come eleven days earlier each year."""
    day = (np.arange(count) + rng.integers(YEAR)) % (YEAR - 11)
    return _with_more_days_off(usual_days(rng, count), (day < 9) | ((day >= 150) & (day < 162)), 0.5)


def _other_weekend(rng: np.random.Generator, count: int) -> Days:
    """The weekend is Friday and Saturday, and has a quarter of a working day's admissions."""
    days = usual_days(rng, count + 1)
    return Days((days.volume * (1 - 0.6 * days.off))[1:], days.illness[1:], days.off[1:], days.winter[1:])


def _epidemic_waves(rng: np.random.Generator, count: int) -> Days:
    """A wave of about six weeks in each year brings more patients, who are iller and more wintry."""
    days = usual_days(rng, count)
    peaks = YEAR * (np.arange(count // YEAR + 1) + rng.random()) + rng.normal(0, 20, count // YEAR + 1)
    wave = np.exp(-0.5 * ((np.arange(count)[:, None] - peaks) / 12) ** 2).sum(axis=1)
    return Days(days.volume * (1 + 0.4 * wave), days.illness + 0.3 * wave, days.off, days.winter + 1.5 * wave)


def _growth(rng: np.random.Generator, count: int) -> Days:
    """Admissions grow by a third a year, and the patients slowly get iller."""
    days = usual_days(rng, count)
    years = np.arange(count) / YEAR
    return replace(days, volume=days.volume * (4 / 3) ** years, illness=days.illness + 0.1 * years)


def _summer_lull(rng: np.random.Generator, count: int) -> Days:
    """For five weeks of each year, working days are halfway to being days off."""
    days = usual_days(rng, count)
    lull = 0.5 * ((np.arange(count) + rng.integers(YEAR)) % YEAR < 35) * (1 - days.off)
    return Days(days.volume * (1 - 0.4 * lull), days.illness + 0.3 * lull, days.off + lull, days.winter)


UNTUNED_DAYS: dict[str, DrawDays] = {
    "Holidays of nine and twelve days, which move": _long_holidays,
    "A very quiet weekend, on Friday and Saturday": _other_weekend,
    "An epidemic wave each year": _epidemic_waves,
    "Growth, and slowly iller patients": _growth,
    "A lull of five weeks each summer": _summer_lull,
}


@dataclass(frozen=True)
class StuckInput:
    """An interface sends one value of an input for every patient."""

    day: float
    feature: str
    value: float
    by: str | None
    group: str | None

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        patients.logged[self.feature][patients.scores_from(self.day, self.by, self.group)] = self.value

    def namings(self) -> list[Naming]:
        return [Naming(self.feature, "stuck", self.by, self.group)]


@dataclass(frozen=True)
class SwappedInputs:
    """Two inputs change places for one producer. The first is the one that is usually higher."""

    day: float
    higher: str
    lower: str
    producer: str

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        is_touched = patients.scores_from(self.day, "producer", self.producer)
        higher = patients.logged[self.higher][is_touched]
        patients.logged[self.higher][is_touched] = patients.logged[self.lower][is_touched]
        patients.logged[self.lower][is_touched] = higher

    def namings(self) -> list[Naming]:
        place = ("producer", self.producer)
        return [Naming(self.higher, "low", *place), Naming(self.lower, "high", *place)]


@dataclass(frozen=True)
class ChangeInAUnit:
    """The odds change in one unit and no input moves. It may come with a new version of the model there."""

    day: float
    unit: str
    odds: float
    has_new_version: bool = False

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        is_touched = patients.scores_from(self.day, "unit", self.unit)
        patients.unexplained[is_touched] += math.log(self.odds)
        patients.is_new_version[is_touched] = self.has_new_version

    def namings(self) -> list[Naming]:
        """The version and the unit mark the same patients, so either names them."""
        version = [Naming(None, "version", "model_version", "2")] if self.has_new_version else []
        return [Naming(None, "group", "unit", self.unit), *version]


@dataclass(frozen=True)
class SpreadingBlank:
    """An input goes blank for a share of a producer's patients that grows to all of them, `over` days."""

    day: float
    feature: str
    producer: str
    over: float

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        is_lost = rng.random((len(patients.unit), 1)) < (patients.scored - self.day) / self.over
        is_lost &= patients.scores_from(self.day, "producer", self.producer)
        patients.logged[self.feature][is_lost] = np.nan

    def namings(self) -> list[Naming]:
        return [Naming(self.feature, "blank", "producer", self.producer)]


@dataclass(frozen=True)
class CreepEverywhere:
    """Everyone's odds come to be multiplied by `odds`, steadily over some days."""

    day: float
    odds: float
    over: float

    def strike(self, patients: LoggedPatients, model: RiskModel, rng: np.random.Generator) -> None:
        patients.unexplained += math.log(self.odds) * ((patients.scored - self.day) / self.over).clip(0, 1)

    def namings(self) -> list[Naming]:
        return []


def _stuck_input(rng: np.random.Generator, day: float) -> list[Mishap]:
    stuck_at = (("lactate", 0.5), ("heart_rate", 40), ("respiratory_rate", 35), ("systolic", 200))
    return [StuckInput(day, *one_of(rng, stuck_at), *somewhere(rng))]


def _swapped_inputs(rng: np.random.Generator, day: float) -> list[Mishap]:
    pairs = (("systolic", "diastolic"), ("urea", "creatinine"), ("heart_rate", "respiratory_rate"))
    return [SwappedInputs(day, *one_of(rng, pairs), one_of(rng, PRODUCERS))]


def _change_in_a_unit(*, has_new_version: bool) -> Scenario:
    return lambda rng, day: [ChangeInAUnit(day, one_of(rng, UNITS), some_odds(rng, 2.5, 5), has_new_version)]


def _spreading_blank(rng: np.random.Generator, day: float) -> list[Mishap]:
    feature = one_of(rng, ("lactate", "heart_rate", "systolic", "age"))
    return [SpreadingBlank(day, feature, one_of(rng, PRODUCERS), rng.uniform(14, 60))]


def _new_assay_beside_a_harmless_blank(rng: np.random.Generator, day: float) -> list[Mishap]:
    """Lactate reads higher from a new assay, in the same week as an unread input goes blank."""
    harmless = BlankInput(day - rng.uniform(0, 3), one_of(rng, ("weight", "potassium")), *somewhere(rng))
    return [harmless, NewMeasure(day, "lactate", log_uniform(rng, 2, 3), 0, *somewhere(rng))]


def _creep(rng: np.random.Generator, day: float) -> list[Mishap]:
    return [CreepEverywhere(day, some_odds(rng, 2, 3), rng.uniform(30, 90))]


def _level_and_slope(rng: np.random.Generator, day: float) -> list[Mishap]:
    return [ChangeEverywhere(day, some_odds(rng, 1.6, 2.5), rng.uniform(0.5, 1.5))]


UNTUNED_LOCAL: dict[str, Scenario] = {
    "An input sticks": _stuck_input,
    "Two inputs are swapped by one producer": _swapped_inputs,
    "A new version in one unit": _change_in_a_unit(has_new_version=True),
    "One unit's odds change, and no input moves": _change_in_a_unit(has_new_version=False),
    "A blank spreads through one producer": _spreading_blank,
    "A new assay, beside a harmless blank": _new_assay_beside_a_harmless_blank,
}
UNTUNED_NOT_LOCAL: dict[str, Scenario] = {
    "The level creeps everywhere": _creep,
    "The level and the slope change everywhere": _level_and_slope,
}
