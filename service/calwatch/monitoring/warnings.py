"""Finds the warnings that a monitor's closed episodes give about its model and its chart."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.sample import Sample
from calwatch.config import MonitorConfig
from calwatch.episodes.episode import Mark
from calwatch.events.assessment import Drift, Level, Levels, Ranking
from calwatch.events.times import from_micros
from calwatch.findings.sizes import ErrorSize
from calwatch.findings.warnings import (
    CovariateUnused,
    Drifted,
    EmptySubgroup,
    Finding,
    Miscalibrated,
    NoSubgroupsFound,
    RanksPoorly,
    TreatmentTiming,
    UnseenCategory,
)
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.observations import HAD_OUTCOME, Observations

RECENT_STRAYS = 500
"""The number of latest charted episodes among which categories that the baseline lacked are counted."""
FEWEST_MIXED = 10
"""Labels among risks, or risks among labels, get a warning once so many episodes have had them."""

# The share of those episodes above which such categories get a warning, and the fewest that they must be.
_STRAY_SHARE = 0.1
_FEWEST_STRAYS = 10
# A subgroup is called empty only once the chart has so many episodes.
_FEWEST_FOR_EMPTY = 100
# The timing of treatments is judged on so many of the latest episodes, which are kept as a byte each.
_RECENT_MARKS = 2_000
# Mistiming needs so many cases, and this share of the outcomes to be early or of the episodes treated late.
_FEWEST_MISTIMED = 10
_EARLY_SHARE = 0.05
_LATE_SHARE = 0.02
# A level that is off by this factor is more likely a fault of configuration than of the model.
_GROSS_FACTOR = 10


def miscalibrations(
    levels: list[Levels], config: MonitorConfig, min_cell: int, first_charted: int | None = None
) -> list[Miscalibrated]:
    """A warning for all patients, and one for each subgroup, whose level is materially off.

    The level `before` speaks for the baseline only if it ends by `first_charted`. A later one may hold
    changes that have paged, or a unit that the baseline never had.
    """
    found = []
    for group in levels:
        level: Level | None = getattr(group, group.off) if group.off else None
        if level is None:
            continue
        was_in_baseline = False
        if group.before and not config.chart.known:
            is_baseline = first_charted is None or group.before.end <= from_micros(first_charted)
            was_in_baseline = is_baseline and (group.before.ratio - 1) / (level.ratio - 1) > 1 / 2
        found.append(
            Miscalibrated(
                size=_size_with_end(level, group.subgroup, min_cell),
                beyond_selection_bias=config.assumption == "constant_selection_bias",
                is_gross=not 1 / _GROSS_FACTOR < level.ratio < _GROSS_FACTOR,
                was_in_baseline=was_in_baseline,
            )
        )
    return found


def ranking_and_drift(ranking: Ranking | None, drift: Drift | None, min_cell: int) -> Iterator[Finding]:
    """Yield the warnings `ranks_poorly` and `drifted`, if a status's figures call for them."""
    if ranking and ranking.fault:
        yield RanksPoorly(ranking=ranking)
    if drift:
        yield Drifted(
            first_year=_size_with_end(drift.first_year, None, min_cell),
            last_year=_size_with_end(drift.last_year, None, min_cell),
        )


def _size_with_end(level: Level, subgroup: str | None, min_cell: int) -> ErrorSize:
    """Size a level that stops at a look, and so short of the newest episode."""
    return ErrorSize.of_level(level, subgroup, min_cell).model_copy(update={"end": level.end})


def covariate_warnings(
    config: MonitorConfig, encoding: Encoding, rows: Sample, strays: NDArray[np.bool_]
) -> Iterator[Finding]:
    """Find the covariates and subgroups that do less for the chart than their configuration suggests.

    `rows` are those of this period and its baseline. `strays` has a column for each covariate, and says of
    each of the latest episodes whether its category was one that the baseline lacked.
    """
    latest = strays[-rows.episode_count :]
    for term, count in zip(encoding.terms, latest.sum(axis=0).tolist(), strict=True):
        if not term.width:
            yield CovariateUnused(covariate=term.name, is_numeric=term.numeric)
        elif count > _STRAY_SHARE * len(latest) and count >= _FEWEST_STRAYS:
            yield UnseenCategory(covariate=term.name, least_share=_STRAY_SHARE)
    grouped_by = {covariate for covariate, _ in encoding.groups}
    for name in config.subgroup_by:
        if name not in grouped_by:
            yield NoSubgroupsFound(covariate=name)
    for subgroup, members in zip(config.subgroups, rows.subgroups.sum(axis=0).tolist(), strict=True):
        if not members and rows.episode_count >= _FEWEST_FOR_EMPTY:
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
    return mistiming(len(bits), outcomes, early, late, min_cell)


def mistiming(
    episodes: int, outcomes: int, early: int, late: int, min_cell: int = 0
) -> TreatmentTiming | None:
    """Say whether so many early onsets and late treatments, among untreated episodes, matter."""
    fewest = max(_FEWEST_MISTIMED, min_cell)
    has_early = early >= max(fewest, _EARLY_SHARE * outcomes)
    has_late = late >= max(fewest, _LATE_SHARE * episodes)
    if not (has_early or has_late):
        return None
    return TreatmentTiming(
        episodes=episodes,
        outcomes=outcomes,
        early_onsets=early if has_early else None,
        late_treatments=late if has_late else None,
    )
