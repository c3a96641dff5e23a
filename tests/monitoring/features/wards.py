"""A hospital's scores with their features. Its life is uneven, but no input breaks until a test breaks it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from calwatch.episodes.facts import Facts
from calwatch.episodes.results.descriptions import describe, with_producer
from calwatch.episodes.rules import Rules
from calwatch.events.coded import Coded
from calwatch.events.features import FeatureTable
from calwatch.events.features.cells import category_cell, number_cells
from calwatch.events.times import DAY
from calwatch.monitoring.features.history import FeatureHistory
from calwatch.monitoring.features.judging import judge_features, past_shifts
from tests.ward import configured, monitor

FIRST_DAY = 19_723
"""Monday 1 January 2024, which is the hospital's day 0."""
CATEGORIES = ["Home", "Emergency", "Clinic", "Transfer", "Other", "Hospice", "ED"]
_CELLS = np.array([category_cell(text) for text in CATEGORIES], np.uint32)


def rules_of(**settings):
    return Rules.of(configured(monitor(**{"features": "all", "groups": ["unit"]} | settings)).monitors[0])


RULES = rules_of()


@dataclass
class Scores:
    """A row for each score. `values` has a column for each feature, in which NaN is a blank."""

    patient: np.ndarray
    day: np.ndarray
    unit: np.ndarray
    producer: np.ndarray
    log_odds: np.ndarray
    values: dict
    """The values of a feature whose name begins with `source` are places in `CATEGORIES`."""

    def of(self, first, last=np.inf, unit=None):
        """Mark the scores from one day until before another, in one unit or in all."""
        is_here = True if unit is None else self.unit == "ABCDEFGHIJKLMNOPQRSTUVWXYZ".index(unit)
        return (self.day >= first) & (self.day < last) & is_here

    def facts(self, rules=RULES):
        count = len(self.day)
        time = ((FIRST_DAY + self.day) * DAY).astype(np.int64)
        facts = Facts.bare(self.patient.astype(np.uint64), time, np.full(count, rules.model, np.uint64))
        units = Coded.listed([{"unit": chr(65 + unit)} for unit in range(self.unit.max() + 1)], self.unit)
        described = describe(Coded.repeated(None, count), units, {"unit"}, set())
        keys = tuple(sorted(self.values))
        cells = np.column_stack([self._cells(key) for key in keys])
        features = FeatureTable(keys, cells, dict(zip(_CELLS.tolist(), CATEGORIES, strict=True)))
        description = with_producer(described, Coded.listed(["east", "west"], self.producer))
        return Facts(
            **vars(facts) | {"value": expit(self.log_odds), "description": description, "features": features}
        )

    def _cells(self, key):
        values = self.values[key]
        cells = number_cells(values)
        if key.startswith("source"):
            cells[~np.isnan(values)] = _CELLS[values[~np.isnan(values)].astype(int)]
        return cells

    def history(self, rules=RULES):
        history = FeatureHistory()
        history.add(self.facts(rules), rules)
        return history

    def shifts(self, days, min_cell=10):
        """All the warnings of the first days."""
        return past_shifts(self.history(), RULES, FIRST_DAY, (FIRST_DAY + days) * DAY, min_cell)


def standing(history, day, rules=RULES, min_cell=10, **restart):
    """The warnings at the start of a day."""
    return judge_features(history, rules, int((FIRST_DAY + day) * DAY), min_cell, **restart)


def hospital(seed, days, a_day=60, *, features=12, stay=0.0, units=5, unevenness=1.0, lactate_blank=0.3):
    """Draw about `a_day` patients on each day. With a mean `stay` in days, each is scored on every one.

    `unevenness` scales the weekends, holidays, seasons, waves and drift. At 0 all days are alike.
    """
    rng = np.random.default_rng(seed)
    calendar = _Calendar(rng, days + 400, unevenness)
    arrivals = a_day / (1 + stay)
    rates = arrivals * np.array([0.75 * np.ones(days), 0.35 * calendar.open[:days], calendar.wave[:days]])
    counts = rng.poisson(rates if unevenness else rates / 1.1)
    kind = np.repeat(np.arange(3), counts.sum(axis=1))
    admitted = np.concatenate([np.arange(days).repeat(row) for row in counts]) + rng.random(len(kind))
    # The first unit has twice its share of the elective patients, and the second of those of a wave.
    unit = np.where(
        (kind > 0) & (rng.random(len(kind)) < 0.2 * unevenness), kind - 1, rng.integers(units, size=len(kind))
    )
    unit %= units
    severity = rng.normal(size=len(kind)) + np.array([0, -1.0, 0.9])[kind] * unevenness
    lengths = 1 + np.rint(stay * rng.lognormal(-0.4, 0.9, len(kind))).astype(int).clip(max=120)

    patient = np.arange(len(kind)).repeat(lengths)
    day = admitted[patient] + np.arange(len(patient)) - (lengths.cumsum() - lengths).repeat(lengths)
    patient = patient[day < days]
    day = day[day < days]
    draw = _Draws(rng, calendar, patient, day.astype(int), kind, severity, unit)
    makers = [draw.lab, draw.vital, draw.source, draw.age, draw.flag, draw.lab, draw.count, draw.excess]
    values = {"lactate": draw.lab(lactate_blank)}
    for number in range(features - 1):
        maker = makers[number % len(makers)]
        values[f"{maker.__name__}{number}"] = maker()
    log_odds = -3 + 0.8 * severity[patient] + rng.normal(0, 0.4, len(patient))
    return Scores(patient, day, unit[patient], np.zeros(len(day), int), log_odds, values)


class _Calendar:
    """What each day is like. The hospital's day 0 is a Monday at any time of the year."""

    def __init__(self, rng, days, unevenness):
        self.unevenness = unevenness
        day = np.arange(days)
        of_year = (day + 7 * rng.integers(52)) % 364
        is_holiday = (of_year >= 353) | (of_year < 3) | np.isin(of_year, [88, 91, 126, 147, 238])
        closed = np.where(is_holiday, 1.0, 0.8 * (day % 7 >= 5))
        self.open = 1 - closed * min(unevenness, 1)
        # Fewer tests are ordered at a weekend, and fewer still on a holiday.
        self.ordering = 1 - unevenness * np.where(is_holiday, 0.35, 0.25 * (day % 7 >= 5))
        self.season = unevenness * np.cos(2 * np.pi * of_year / 364)
        self.years = unevenness * day / 364
        self.wave = np.zeros(days)
        for peak in np.arange(0, days, 300) + rng.integers(300):
            self.wave += (
                unevenness * rng.uniform(0.1, 0.5) * np.exp(-(((day - peak) / rng.uniform(12, 30)) ** 2))
            )


class _Draws:
    """Makes features of each kind, each with a manner of its own."""

    def __init__(self, rng, calendar, patient, day, kind, severity, unit):
        self._rng = rng
        self._calendar = calendar
        self._patient = patient
        self._day = day
        self._kind = kind
        self._severity = severity
        self._unit = unit

    def _normal(self, lasting=0.7):
        """A standard normal that goes with severity, and of which a patient keeps a share from day to day."""
        rng = self._rng
        load = rng.uniform(-0.7, 0.7)
        own = load * self._severity + np.sqrt(1 - load**2) * rng.normal(size=len(self._kind))
        own += rng.normal(0, 0.3, self._unit.max() + 1)[self._unit]
        own += self._calendar.unevenness * rng.normal(0, 0.4, 3)[self._kind]
        days = rng.normal(0, 0.12) * self._calendar.season + rng.normal(0, 0.1) * self._calendar.years
        days += self._calendar.unevenness * rng.normal(0, 0.04, len(days))
        fresh = rng.standard_normal(len(self._day), np.float32)
        return np.sqrt(lasting) * own[self._patient] + np.sqrt(1 - lasting) * fresh + days[self._day]

    def _with_blanks(self, values, blank, is_ordered):
        chance = self._rng.random(len(self._kind))[self._patient]
        chance = np.where(self._rng.random(len(chance)) < 0.3, self._rng.random(len(chance)), chance)
        filled = 1 - blank
        if is_ordered:
            by_kind = np.array([1, 1 - 0.3 * self._calendar.unevenness, 1])[self._kind][self._patient]
            filled = filled * self._calendar.ordering[self._day] * by_kind
        return np.where(chance < filled, values, np.nan)

    def lab(self, blank=None):
        rng = self._rng
        values = np.exp(rng.uniform(0, 4) + rng.uniform(0.3, 1.1) * self._normal()).round(1)
        blank = rng.choice([0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97]) if blank is None else blank
        return self._with_blanks(values, blank, is_ordered=True)

    def vital(self):
        mean, deviation, digits = [(85, 15, 0), (37, 0.5, 1), (139, 3, 0), (7.38, 0.06, 2)][
            self._rng.integers(4)
        ]
        values = (mean + deviation * self._normal(0.4)).round(digits)
        values[self._rng.random(len(values)) < 0.002] *= 10
        return self._with_blanks(values, 0.02, is_ordered=False)

    def source(self):
        shares = self._rng.dirichlet([2, 2, 1, 0.5, 0.2], 3).cumsum(axis=1)
        kind = self._kind if self._calendar.unevenness else 0 * self._kind
        return (self._rng.random(len(kind))[:, None] > shares[kind, :-1]).sum(axis=1)[self._patient] * 1.0

    def age(self):
        return (64 + 16 * self._normal(1)).round().clip(18, 90)

    def flag(self):
        if self._rng.random() < 0.3 and self._calendar.unevenness:
            # It marks the elective patients, or most of those of a wave and a few others.
            is_marked = self._kind == self._rng.integers(1, 3)
            return (self._rng.random(len(is_marked)) < np.where(is_marked, 0.8, 0.01))[self._patient] * 1.0
        return (self._normal(1) > self._rng.choice([0, 1, 2, 3])) * 1.0

    def count(self):
        return np.floor(np.exp(self._normal(0.9))).clip(max=15)

    def excess(self):
        return self._with_blanks((3 * self._normal()).round(1), 0.4, is_ordered=True)
