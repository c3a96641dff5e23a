"""Finds the warnings that a monitor's closed episodes give about its model and its chart."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Sample
from calwatch.config import MonitorConfig
from calwatch.episodes.episode import Mark
from calwatch.events.assessment import Level, Levels
from calwatch.findings.sizes import ErrorSize
from calwatch.findings.warnings import (
    CovariateUnused,
    EmptySubgroup,
    Finding,
    Miscalibrated,
    NoSubgroupsFound,
    TreatmentTiming,
    UnseenCategory,
)
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.observations import HAD_OUTCOME, Observations

RECENT_STRAYS = 500
"""The number of latest charted episodes among which categories that the baseline lacked are counted."""

# The share of those episodes above which such categories get a warning.
_STRAY_SHARE = 0.1
# The timing of treatments is judged on so many of the latest episodes, which are kept as a byte each.
_RECENT_MARKS = 2_000
# Mistiming needs so many cases, and this share of the outcomes to be early or of the episodes treated late.
_FEWEST_MISTIMED = 10
_EARLY_SHARE = 0.05
_LATE_SHARE = 0.02
# A level that is off by this factor is more likely a fault of configuration than of the model.
_GROSS_FACTOR = 10


def miscalibrations(levels: list[Levels], config: MonitorConfig, min_cell: int) -> list[Miscalibrated]:
    """A warning for all patients, and one for each subgroup, whose level is materially off."""
    found = []
    for group in levels:
        level: Level | None = getattr(group, group.off) if group.off else None
        if level is None:
            continue
        was_in_baseline = False
        if group.before and not config.chart.known:
            was_in_baseline = (group.before.ratio - 1) / (level.ratio - 1) > 1 / 2
        found.append(
            Miscalibrated(
                size=ErrorSize.of_level(level, group.subgroup, min_cell),
                beyond_selection_bias=config.assumption == "constant_selection_bias",
                is_gross=not 1 / _GROSS_FACTOR < level.ratio < _GROSS_FACTOR,
                was_in_baseline=was_in_baseline,
            )
        )
    return found


def covariate_warnings(
    config: MonitorConfig, encoding: Encoding, rows: Sample, strays: NDArray[np.bool_]
) -> Iterator[Finding]:
    """Find the covariates and subgroups that do less for the chart than their configuration suggests.

    `rows` are those of this period and its baseline. `strays` has a column for each covariate, and says of
    each of the latest episodes whether its category was one that the baseline lacked.
    """
    stray_shares = strays[-len(rows) :].mean(axis=0).tolist()
    for term, share in zip(encoding.terms, stray_shares, strict=True):
        if not term.width:
            yield CovariateUnused(covariate=term.name, is_numeric=term.numeric)
        elif share > _STRAY_SHARE:
            yield UnseenCategory(covariate=term.name, least_share=_STRAY_SHARE)
    grouped_by = {covariate for covariate, _ in encoding.groups}
    for name in config.subgroup_by:
        if name not in grouped_by:
            yield NoSubgroupsFound(covariate=name)
    for subgroup, members in zip(config.subgroups, rows.subgroups.sum(axis=0).tolist(), strict=True):
        if not members:
            yield EmptySubgroup(subgroup=subgroup.name)


def latest_marks(marks: bytes, more: Sequence[Observations]) -> bytes:
    """Add episodes to the record that `treatment_timing` reads, and keep only its latest.

    It has a byte for each episode, with its `Mark`s and whether it had the outcome.
    """
    added = b"".join(rows.timing_marks() for rows in more)
    return (marks + added)[-_RECENT_MARKS:]


def treatment_timing(marks: bytes, min_cell: int) -> TreatmentTiming | None:
    """Look for signs that treatments and outcomes interleave, in a record from `latest_marks`."""
    bits = np.frombuffer(marks, np.uint8)
    early = int(np.count_nonzero(bits & Mark.early_onset))
    late = int(np.count_nonzero(bits & Mark.late_treatment))
    outcomes = int(np.count_nonzero(bits & HAD_OUTCOME))
    fewest = max(_FEWEST_MISTIMED, min_cell)
    has_early = early >= max(fewest, _EARLY_SHARE * outcomes)
    has_late = late >= max(fewest, _LATE_SHARE * len(bits))
    if not (has_early or has_late):
        return None
    return TreatmentTiming(
        episodes=len(bits),
        outcomes=outcomes,
        early_onsets=early if has_early else None,
        late_treatments=late if has_late else None,
    )
