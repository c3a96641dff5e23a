"""Drafts `version` and `challengers`, if several versions of a model score the same patients at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from calwatch.config.trials.challengers import MOST_CHALLENGERS
from calwatch.config.trials.versions import version_key
from calwatch.episodes.facts import among, distinct, mix
from calwatch.events.coded import Coded
from calwatch.events.columns import EventColumns
from calwatch.events.times import DAY
from calwatch.formats.drafting.yaml_text import flow
from calwatch.wording.drafts import remarks

_FEWEST_PATIENTS = 10
"""A version with fewer may be an id in the wrong column, and fewer in common may be a test."""
_FEWEST_DAYS = 3
"""When one version replaces another, both score the patients of that day, or of two."""
_MOST_VERSIONS = 30


@dataclass(frozen=True)
class _Version:
    """The scores of one version."""

    name: str
    patient: NDArray[np.uint64]
    time: NDArray[np.int64]

    def runs_beside(self, other: "_Version") -> bool:
        """Tell whether both score many of the same patients: at the same instants, or on several days."""
        is_same_instant = among(mix(self.patient, self.time), mix(other.patient, other.time))
        if len(distinct(self.patient[is_same_instant])) >= _FEWEST_PATIENTS:
            return True
        day = self.time // DAY
        is_same_day = among(mix(self.patient, day), mix(other.patient, other.time // DAY))
        has_many = len(distinct(self.patient[is_same_day])) >= _FEWEST_PATIENTS
        return has_many and len(np.unique(day[is_same_day])) >= _FEWEST_DAYS


def draft_versions(predictions: EventColumns | None, model: str) -> tuple[list[str], EventColumns | None]:
    """Return the lines of the two keys, if they are needed, and the predictions without those in shadow.

    Of versions that run together, the first to begin is taken to be the live one.
    """
    if predictions is None:
        return [], None
    versions = _versions_of(predictions.only(predictions.code.among([model]) & ~predictions.retracted))
    if len(versions) > _MOST_VERSIONS or any("*" in version.name for version in versions):
        return [], predictions
    live: list[_Version] = []
    shadows: list[_Version] = []
    for version in versions:
        (shadows if any(map(version.runs_beside, live)) else live).append(version)
    if not shadows:
        return [], predictions
    names = [version.name for version in live]
    entries = [
        {"name": f"version {shadow.name or 'none'}"[:60], "version": shadow.name}
        for shadow in shadows[-MOST_CHALLENGERS:]
    ]
    lines = [
        remarks.VERSION.format(version=flow(names if len(names) > 1 else names[0])),
        remarks.CHALLENGERS,
        *(f"  - {flow(entry)}" for entry in entries),
    ]
    return lines, predictions[predictions.model_version.map(lambda name: version_key(name) in names, bool)]


def _versions_of(scores: EventColumns) -> list[_Version]:
    """List the versions that have scored many patients, in the order of their first days."""
    used = scores.model_version.used()
    keys = Coded.listed(list(map(version_key, used.values)), used.places).merged()
    if len(keys.values) < 2:
        return []
    patient = scores.patient_id.merged().places.astype(np.uint64)
    versions = []
    for place in np.flatnonzero(np.bincount(keys.places) >= _FEWEST_PATIENTS).tolist():
        rows = keys.places == place
        if len(distinct(patient[rows])) >= _FEWEST_PATIENTS:
            versions.append(_Version(keys.values[place], patient[rows], scores.time[rows]))
    return sorted(versions, key=lambda version: (version.time.min() // DAY, version.name))
