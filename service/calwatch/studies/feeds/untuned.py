"""More hospitals whose feeds are whole. The checks were set without looking at these."""

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.simulation.feeds.hospital import is_day_off, is_holiday
from calwatch.simulation.feeds.records import OTHER_CODES, Records, has_code, is_on
from calwatch.simulation.ordinary import YEAR
from calwatch.studies.feeds.worlds import world

_DOSES = 12
_NEVER_SCORED = 10**9
"""Patients from this number on have no prediction."""


def _no_clerks_on_holidays(records: Records, rng: np.random.Generator) -> Records:
    """A fifth of the outcomes feed's other codes are recorded on holidays and in a year's last week."""
    is_off = is_holiday(records["time"]) | (records["time"] % YEAR >= YEAR - 7)
    is_exposed = is_off & is_on(records, "outcomes") & has_code(records, *OTHER_CODES)
    kept: Records = records[~(is_exposed & (rng.random(len(records)) < 0.8))]
    return kept


def _courses_of_doses(records: Records, rng: np.random.Generator) -> Records:
    """Each treatment is given twelve times, four hours apart. If its first record is bad, all are."""
    first_doses = records[is_on(records, "treatments") & ~has_code(records, *OTHER_CODES)]
    later_doses = np.tile(first_doses, _DOSES - 1)
    days_later = np.arange(1, _DOSES).repeat(len(first_doses)) / 6
    later_doses["time"] += days_later
    later_doses["arrival"] += days_later
    return np.concatenate([records, later_doses])


def _a_campaign(records: Records, rng: np.random.Generator) -> Records:
    """Three of the four other codes are in use for only a hundred days, as in a campaign of screening."""
    is_in_campaign = (records["time"] >= 150) & (records["time"] < 250)
    kept: Records = records[is_in_campaign | ~has_code(records, *OTHER_CODES[1:])]
    return kept


def _whole_hospitals_outcomes(records: Records, rng: np.random.Generator) -> Records:
    """The feeds also have the events of twice as many unscored patients, who are mostly there on weekdays."""
    unscored = np.tile(records[~is_on(records, "predictions")], 2)
    unscored["patient"] += _NEVER_SCORED * np.arange(1, 3).repeat(len(unscored) // 2)
    # They are moved by whole weeks, so that their luck is not that of the scored patients.
    weeks = rng.integers(-3, 4, len(unscored))
    unscored["time"] += 7 * weeks
    unscored["arrival"] += 7 * weeks
    is_kept = (unscored["time"] > 0) & (~is_day_off(unscored["time"]) | (rng.random(len(unscored)) < 0.3))
    return np.concatenate([records, unscored[is_kept]])


def _a_small_clinic_joins(records: Records, rng: np.random.Generator) -> Records:
    """From day 150 a second producer sends one patient in thirty."""
    first_patient = records["patient"][is_on(records, "predictions") & (records["time"] >= 150)].min()
    records["producer"] = (records["patient"] >= first_patient) & (records["patient"] % 30 == 0)
    return records


def _growth(day: Floats) -> Floats:
    return 0.3 * 6 ** (day / YEAR)


def _summer_closure(day: Floats) -> Floats:
    return np.where((day >= 210) & (day < 224), 0, 1)


UNTUNED_WORLDS = {
    "Holidays thin the outcomes' other codes alone": world(20, _no_clerks_on_holidays, other_codes=0.5),
    "Treatments in courses of twelve doses": world(6, _courses_of_doses),
    "Other codes fall by three quarters for good": world(20, _a_campaign, other_codes=1),
    "Most events are of patients with no score": world(10, _whole_hospitals_outcomes),
    "A small clinic joins": world(20, _a_small_clinic_joins, producers=("north", "clinic")),
    "The volume grows sixfold in a year": world(20, trend=_growth, other_codes=0.5),
    "A clinic that shuts on days off, and for two weeks": world(10, trend=_summer_closure, day_off_volume=0),
}
