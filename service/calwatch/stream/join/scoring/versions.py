"""Which versions of a model have scored lately, so that only a model with several pays for their comparison.

To count a doubled score (`monitoring/scores/mixing/`) takes its patient's scores of the last few days, which
a renewal does not otherwise read.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.arrivals import Frontier
from calwatch.episodes.facts import Facts
from calwatch.episodes.results.descriptions import version_numbers
from calwatch.episodes.timeline import Times
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.monitoring.scores.mixing.counting import LOOKBACK
from calwatch.stream.store.patients.loading import LoadedPatients
from calwatch.stream.store.state import MonitorProgress
from calwatch.stream.store.step import Step


def note_latest_versions(step: Step, frontiers: Sequence[Frontier], arriving: Facts) -> None:
    """Keep, for each monitor, the two versions that scored last. To note a score twice does no harm."""
    for frontier in frontiers:
        rows = np.flatnonzero((arriving.code == frontier.rules.model) & ~arriving.retracted)
        if not len(rows):
            continue
        entry = step.state.monitors[frontier.rules.monitor.name]
        numbers, places = np.unique(version_numbers(arriving.description[rows]), return_inverse=True)
        times = np.full(len(numbers), LONG_AGO)
        np.maximum.at(times, places, arriving.time[rows])
        # In this order, each version keeps the later of its two times.
        in_order = sorted([*entry.latest_versions, *zip(times.tolist(), numbers.tolist(), strict=True)])
        latest = {number: time for time, number in in_order}
        entry.latest_versions = sorted((time, number) for number, time in latest.items())[-2:]


def has_had_several_versions(entry: MonitorProgress, since: int) -> bool:
    """Say whether a score from a time on can have one of another version near it."""
    return len(entry.latest_versions) > 1 and entry.latest_versions[0][0] + LOOKBACK >= since


def needed_for_versions(
    step: Step, frontiers: Sequence[Frontier], arriving: Facts, heads: LoadedPatients
) -> Times:
    """For each of the patients with `heads`, give the time from which doubled scores need their facts.

    It is `NEVER` if their arrivals only follow scores of the same version, which are in the head.
    """
    needed = np.full(len(heads.patients), NEVER)
    for frontier in frontiers:
        code = frontier.rules.model
        new = arriving.only(arriving.code == code)
        entry = step.state.monitors[frontier.rules.monitor.name]
        if not (len(new) and has_had_several_versions(entry, int(new.time.min()))):
            continue
        held = heads.facts.only((heads.facts.code == code) & ~heads.facts.retracted)
        chunks = heads.chunks[heads.chunks.code == code]
        first_new = _least(heads, new.patient, new.time)
        first_held = _least(heads, held.patient, held.time)
        is_after_the_sealed = first_held > -_least(heads, chunks.patient, -chunks.last)
        patient = np.append(held.patient, new.patient)
        version = np.append(version_numbers(held.description), version_numbers(new.description))
        has_one_version = _least(heads, patient, version) == -_least(heads, patient, -version)
        is_plain = has_one_version & is_after_the_sealed & (first_held < first_new)
        needed = np.minimum(needed, np.where(is_plain | (first_new == NEVER), NEVER, first_new - LOOKBACK))
    return needed


def _least(heads: LoadedPatients, patient: NDArray[np.uint64], values: NDArray[np.integer[Any]]) -> Times:
    """Return each patient's least value, or `NEVER` if they have none."""
    least = np.full(len(heads.patients), NEVER)
    np.minimum.at(least, heads.patients.searchsorted(patient), values.astype(np.int64))
    return least
