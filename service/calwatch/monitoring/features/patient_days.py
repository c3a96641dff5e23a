"""Picks each patient's first score of each day, so that a patient who is scored often counts once."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts
from calwatch.episodes.results.descriptions import read_descriptions
from calwatch.episodes.results.features import fullest_first
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import starts_a_run
from calwatch.events.coded import Coded
from calwatch.events.features import FeatureTable
from calwatch.events.inputs import match_key
from calwatch.events.times import DAY

Rows = NDArray[np.intp]

DAYS_AWAY = 6
"""A patient is new on a day if they had no score on so many days before it."""


class EarlierScores(NamedTuple):
    """Scores of which only the patient and the time are at hand."""

    patient: NDArray[np.uint64]
    time: NDArray[np.int64]


@dataclass(frozen=True)
class PatientDays:
    """A row for each patient and day, with the first score of that day. It holds no pseudonym."""

    day: NDArray[np.int64]
    is_new: NDArray[np.bool_]
    risk: NDArray[np.float64]
    groups: dict[str, Coded]
    """Each row's value of each of the monitor's groups, and its producer, by `match_key`."""
    features: FeatureTable

    @classmethod
    def of(cls, facts: Facts, rules: Rules, first_day: int, earlier: EarlierScores | None) -> Self:
        """Find the days from `first_day` on, among facts that hold all their patients' recent scores."""
        rows, is_new = _first_of_each_day(facts, rules.model, earlier)
        is_wanted = facts.time[rows] // DAY >= first_day
        rows = rows[is_wanted]
        keys = sorted(set(map(match_key, rules.monitor.group_names)))
        _, groups = read_descriptions(facts.description[rows], facts.covariates[rows], keys)
        groups.setdefault("producer", Coded.repeated(None, len(rows)))
        features = rules.own_features(facts.features[rows])
        return cls(facts.time[rows] // DAY, is_new[is_wanted], facts.value[rows], groups, features)

    @classmethod
    def concat(cls, parts: list[Self]) -> Self:
        """Join one or more tables of one monitor, end to end."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.concatenate([part.day for part in parts]),
            np.concatenate([part.is_new for part in parts]),
            np.concatenate([part.risk for part in parts]),
            {key: Coded.concat([part.groups[key] for part in parts]).merged() for key in parts[0].groups},
            FeatureTable.concat([part.features for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.day)

    def __getitem__(self, rows: Rows) -> Self:
        groups = {key: column[rows] for key, column in self.groups.items()}
        return type(self)(self.day[rows], self.is_new[rows], self.risk[rows], groups, self.features[rows])


def _first_of_each_day(
    facts: Facts, model: int, earlier: EarlierScores | None
) -> tuple[Rows, NDArray[np.bool_]]:
    """Find the row of each patient's first score of each day. Also returns whether the patient was new then.

    A day that begins with one of the `earlier` scores has no row, since it was counted when that one came.
    """
    rows = np.flatnonzero(facts.code == model)
    patient = facts.patient[rows]
    time = facts.time[rows]
    if earlier is not None:
        rows = np.concatenate([np.full(len(earlier.time), -1), rows])
        patient = np.concatenate([earlier.patient, patient])
        time = np.concatenate([earlier.time, time])
    if not _are_in_order(patient, time):
        order = np.lexsort((time, patient))
        rows = rows[order]
        patient = patient[order]
        time = time[order]
    day = time // DAY
    firsts = np.flatnonzero(starts_a_run(patient, day))
    is_new = starts_a_run(patient[firsts])
    is_new[1:] |= np.diff(day[firsts]) > DAYS_AWAY
    chosen = _settle_ties(facts, rows, firsts, starts_a_run(patient, time))
    return chosen[chosen >= 0], is_new[chosen >= 0]


def _are_in_order(patient: NDArray[np.uint64], time: NDArray[np.int64]) -> bool:
    is_later = (patient[1:] == patient[:-1]) & (time[1:] >= time[:-1])
    return bool((is_later | (patient[1:] > patient[:-1])).all())


def _settle_ties(facts: Facts, rows: Rows, firsts: Rows, is_new_instant: NDArray[np.bool_]) -> Rows:
    """Return `rows[firsts]`, but choose between a patient's scores of one instant by their content."""
    chosen = rows[firsts]
    if is_new_instant.all():
        return chosen
    instant = is_new_instant.cumsum() - 1
    is_contested = (np.bincount(instant)[instant[firsts]] > 1) & (chosen >= 0)
    rivals = np.flatnonzero(np.isin(instant, instant[firsts[is_contested]]))
    if not len(rivals):
        return chosen
    tied = facts[rows[rivals]]
    descriptions = tied.description.used()
    ranks = {text: rank for rank, text in enumerate(sorted(descriptions.values))}
    by_description = descriptions.map(ranks.__getitem__, np.intp)
    order = np.lexsort((by_description, tied.fingerprints(), *fullest_first(tied)[::-1], instant[rivals]))
    winners = rivals[order]
    chosen[is_contested] = rows[winners[starts_a_run(instant[winners])]]
    return chosen
