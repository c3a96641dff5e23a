"""Draws each kind of cause at random: its input, its place, its size and its direction.

Each function takes a generator and the day of the change, and returns the causes. The last is the one that
harms the model.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from calwatch.simulation.features.causes import (
    BlankInput,
    ChangeEverywhere,
    InputCoding,
    Mishap,
    NewMeasure,
    NewPatients,
    OutcomeCoding,
)
from calwatch.simulation.features.patients import PRODUCERS
from calwatch.simulation.ordinary import UNITS

Scenario = Callable[[np.random.Generator, float], list[Mishap]]
Choice = TypeVar("Choice")

_CONVERSIONS = (
    ("creatinine", 88.4, 0),  # From mg/dL to micromoles a litre.
    ("bilirubin", 17.1, 0),  # The same.
    ("lactate", 9.01, 0),  # From millimoles a litre to mg/dL.
    ("temperature", 1.8, 32),  # From Celsius to Fahrenheit.
    ("systolic", 0.1333, 0),  # From mmHg to kPa.
    ("white_cells", 1000, 0),  # From thousands to cells in a microlitre.
    ("platelets", 0.1, 0),  # From thousands to tens of thousands in a microlitre.
)
_KINDS_OF_PATIENT: tuple[tuple[tuple[str, float | str], ...], ...] = (
    (("immunosuppressed", 1), ("neutrophils", 0.3), ("hemoglobin", 0.85)),
    (("service", "transplant"), ("alt", 2)),
    (("source", "other hospital"),),
    (("dialysis", 1), ("urea", 2.5)),
    (("weight", 1.7),),
)


def one_of(rng: np.random.Generator, choices: Sequence[Choice]) -> Choice:
    """Pick one of the choices, each with the same chance."""
    return choices[int(rng.integers(len(choices)))]


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a number whose logarithm is uniform."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def some_odds(rng: np.random.Generator, low: float, high: float) -> float:
    """Draw a factor between two bounds, or in one case of three its inverse."""
    return log_uniform(rng, low, high) ** one_of(rng, (1, 1, -1))


def somewhere(rng: np.random.Generator) -> tuple[str | None, str | None]:
    """Draw a `by` and a `group`: everyone, one unit or one producer."""
    return one_of(rng, ((None, None), ("unit", one_of(rng, UNITS)), ("producer", one_of(rng, PRODUCERS))))


def blank_in_a_unit(rng: np.random.Generator, day: float) -> list[Mishap]:
    feature = one_of(rng, ("lactate", "heart_rate", "systolic", "respiratory_rate", "temperature"))
    return [BlankInput(day, feature, "unit", one_of(rng, UNITS), share=min(1, rng.uniform(0.7, 1.3)))]


def new_measure(rng: np.random.Generator, day: float) -> list[Mishap]:
    return [NewMeasure(day, *one_of(rng, _CONVERSIONS), *somewhere(rng))]


def new_patients(rng: np.random.Generator, day: float) -> list[Mishap]:
    marks = one_of(rng, _KINDS_OF_PATIENT)
    odds = some_odds(rng, 3, 6)
    if rng.random() < 0.5:
        return [NewPatients(day, rng.uniform(0.15, 0.35), odds, marks)]
    return [NewPatients(day, rng.uniform(0.5, 0.9), odds, marks, "unit", one_of(rng, UNITS))]


def input_coding(rng: np.random.Generator, day: float) -> list[Mishap]:
    feature = one_of(rng, ("oxygen", "alertness"))
    return [InputCoding(day, feature, one_of(rng, PRODUCERS), is_reversed=rng.random() < 0.5)]


def outcome_coding(rng: np.random.Generator, day: float) -> list[Mishap]:
    return [OutcomeCoding(day, one_of(rng, PRODUCERS), some_odds(rng, 2, 4))]


def level_everywhere(rng: np.random.Generator, day: float) -> list[Mishap]:
    return [ChangeEverywhere(day, odds=some_odds(rng, 1.6, 2.5))]


def slope_everywhere(rng: np.random.Generator, day: float) -> list[Mishap]:
    return [ChangeEverywhere(day, slope=one_of(rng, (rng.uniform(0.3, 0.6), rng.uniform(1.5, 1.9))))]


def level_after_a_harmless_shift(rng: np.random.Generator, day: float) -> list[Mishap]:
    """An input that the model does not read shifts, one to three months before the change everywhere."""
    earlier = day - rng.uniform(30, 90)
    blank = BlankInput(earlier, one_of(rng, ("albumin", "pain", "sodium")), *somewhere(rng))
    measure = NewMeasure(earlier, one_of(rng, ("hemoglobin", "calcium", "crp")), 10, 0, *somewhere(rng))
    return [blank if rng.random() < 0.5 else measure, *level_everywhere(rng, day)]


def nothing(rng: np.random.Generator, day: float) -> list[Mishap]:
    return [ChangeEverywhere(day)]


LOCAL: dict[str, Scenario] = {
    "A blank input in one unit": blank_in_a_unit,
    "A unit of measure changes": new_measure,
    "A new kind of patient": new_patients,
    "One producer's coding of an input": input_coding,
    "One producer's coding of the outcome": outcome_coding,
}
NOT_LOCAL: dict[str, Scenario] = {
    "The level changes everywhere": level_everywhere,
    "The slope changes everywhere": slope_everywhere,
    "The level changes, after a harmless shift": level_after_a_harmless_shift,
    "Nothing changes": nothing,
}
