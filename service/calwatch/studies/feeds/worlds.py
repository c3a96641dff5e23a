"""Hospitals whose feeds are whole, but which a careless check would take for broken."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.events.inputs import FEEDS
from calwatch.simulation.feeds.history import FeedHistory, Interference
from calwatch.simulation.feeds.hospital import SendingHospital, is_day_off
from calwatch.simulation.feeds.records import Records, is_on
from calwatch.simulation.ordinary import YEAR, Shift

_PATIENTS_FOR_AN_OUTCOME = 11
"""On a working day, for one outcome a day over the whole week."""


@dataclass(frozen=True)
class WholeFeeds:
    """A hospital, and its harmless ways of sending records."""

    hospital: SendingHospital
    ways: tuple[Interference, ...] = ()

    def draw(self, rng: np.random.Generator, days: int, *changes: Shift) -> FeedHistory:
        return self.hospital.draw(rng, days, *changes).suffering(rng, *self.ways)


def usual_hospital(outcomes: float, **options: Any) -> SendingHospital:
    """Return a hospital with about so many outcomes a day, quieter days off, and 1% of bad records."""
    hospital = SendingHospital(outcomes * _PATIENTS_FOR_AN_OUTCOME, day_off_volume=0.6, bad_share=0.01)
    return replace(hospital, **options)


def world(outcomes: float, *ways: Interference, **options: Any) -> WholeFeeds:
    return WholeFeeds(usual_hospital(outcomes, **options), ways)


def on_working_days(records: Records, rng: np.random.Generator) -> Records:
    """Outcomes of every code are dated when a clerk enters them, from 9 to 5 on the next working day."""
    is_outcome = is_on(records, "outcomes")
    day = np.ceil(records["time"][is_outcome])
    while (is_off := is_day_off(day)).any():
        day += is_off
    entered = day + rng.uniform(9, 17, len(day)) / 24
    records["time"][is_outcome] = entered
    records["arrival"][is_outcome] = entered
    return records


def dates_alone(records: Records, rng: np.random.Generator) -> Records:
    """Treatments and outcomes have a date and no time."""
    records["has_date_alone"] = ~is_on(records, "predictions")
    return records


def nightly_dumps(records: Records, rng: np.random.Generator) -> Records:
    """Each night the last week's outcomes are sent again, bad ones included."""
    outcomes = records[is_on(records, "outcomes")]
    copies = np.tile(outcomes, 7)
    copies["arrival"] = np.ceil(copies["arrival"]) + np.arange(7).repeat(len(outcomes))
    return np.concatenate([records, copies])


def _closing(day: Floats) -> Floats:
    return np.where(day < 200, 1, 0.5)


def _seasons(day: Floats) -> Floats:
    return 1 + 0.4 * np.cos(2 * np.pi * day / YEAR)


def _bad_in_bursts(records: Records, rng: np.random.Generator) -> Records:
    """The bad records all come in bursts: in one hour of a hundred, all of a feed's records are bad."""
    hour = (24 * records["time"]).astype(np.intp)
    records["has_blank_time"] = (rng.random((len(FEEDS), hour.max() + 1)) < 0.01)[records["feed"], hour]
    return records


WORLDS = {
    **{f"{outcomes} outcomes a day": world(outcomes) for outcomes in (2, 6, 20, 60)},
    **{f"{outcomes} a day, among other codes": world(outcomes, other_codes=1) for outcomes in (2, 20)},
    "Outcomes entered on working days only": world(20, on_working_days, other_codes=0.5),
    "Dates without times": world(20, dates_alone),
    "A 30-day window": world(20, window_days=30, other_codes=0.5),
    "The last week sent again each night": world(10, nightly_dumps),
    "A ward with half the patients closes": world(20, trend=_closing, other_codes=0.5),
    "Seasons swing the volume by 0.4": world(20, trend=_seasons, other_codes=0.5),
    "Rescored, at three hospitals": world(6, is_rescored=True, producers=("north", "south", "east")),
    "The bad records come in bursts of an hour": world(20, _bad_in_bursts),
}
"""Those whose names do not say have 20 outcomes a day, or 10 or 6 where they have many more records."""

LARGE_WORLDS = {
    "200 outcomes a day": world(200),
    "200 a day, among other codes": world(200, other_codes=0.5),
}
