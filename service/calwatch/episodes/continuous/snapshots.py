"""Snapshots: one record that stands for all that a subject's earlier facts did to their episode.

A snapshot is taken for one of two reasons. Compaction takes one so that old scores can be deleted. A late
event takes one so that the episode stays as it was charted, and the event acts only from its arrival.

Snapshots are stored, merged and expired with the patient's events, so each travels as a row of `Facts` under
the monitor's `snapshot_code`. Only this module knows how that row is laid out, which is part of the stored
format:

| Column | Holds |
| --- | --- |
| `time` | The time of the latest score that the snapshot covers |
| `value`, `is_label` | The score in force |
| `recorded_at` | `Snapshot.through` |
| `late` | Whether it was taken for a late event |
| `covariates` | The `Snapshot`, as a JSON list |
| `description`, `features` | Those of the episode's first score |
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.episodes.facts import Facts, among, mix
from calwatch.episodes.rules import Rules
from calwatch.episodes.timeline import Indices, Times, ends_a_run
from calwatch.events.times import LONG_AGO
from calwatch.results.arms import Arm

KeptScore = tuple[int, int, float]
"""The code, the time and the risk of a challenger's score."""


class ArmsSoFar(NamedTuple):
    """What a hold-out needs of a patient's deleted scores. It is stored as a list, and read back as one."""

    is_first: bool
    has_switched: bool
    last_shown: int
    """The time of the patient's last score that was shown, or `LONG_AGO`."""
    last_hidden: int

    @property
    def last_scored(self) -> dict[Arm, int]:
        """The two times, by their arms."""
        return {Arm.shown: self.last_shown, Arm.hidden: self.last_hidden}


class Snapshot(NamedTuple):
    """One episode as it stood at a time. It is stored as a list, so the fields' order cannot change."""

    through: int
    """The time at which it was taken."""
    opened: int
    stop: int | None
    """When follow-up stopped, or None if it had not."""
    cause: int
    """The `Cause` that stopped it, or 0 if nothing had."""
    doses: list[tuple[int, int]]
    """The code and time of each treatment that counts so far."""
    history: list[float]
    """The row of `Scores.history` for the score in force."""
    covariates: str
    """The covariates of the score in force."""
    first: tuple[float, str] | None = None
    """The episode's first score and its covariates. A snapshot from stored format 3 has none."""
    observed_until: int | None = None
    """When observation ended, or None if it had not."""
    ends_with_onset: bool = False
    tally: list[float] | None = None
    """The row of `Tallies` up to the latest score that it covers. Before stored format 7 there is none."""
    challengers: list[KeptScore] | None = None
    """The challengers' scores on either side of the opening."""
    arms: ArmsSoFar | None = None
    """Only a monitor with a hold-out has this."""


@dataclass(frozen=True)
class _SnapshotColumns:
    """What can be told of snapshots without parsing them. In the rows of other facts it means nothing."""

    last_scored: Times
    through: Times
    for_late_event: NDArray[np.bool_]

    @classmethod
    def of(cls, facts: Facts) -> Self:
        return cls(last_scored=facts.time, through=facts.recorded_at, for_late_event=facts.late)


def encode_snapshots(
    snapshots: Sequence[Snapshot], in_force: Facts, last_scored: Times, rules: Rules
) -> Facts:
    """Make a row for each snapshot, given its score in force and the time of the latest score it covers."""
    cleared = np.zeros(len(in_force), np.bool_)
    return replace(
        in_force,
        time=last_scored,
        code=np.full_like(in_force.code, rules.snapshot_code),
        encounter=in_force.encounter if rules.by_encounter else np.zeros_like(in_force.encounter),
        event_id=np.zeros_like(in_force.event_id),
        recorded_at=np.array([snapshot.through for snapshot in snapshots], np.int64),
        used_for_training=cleared,
        late=cleared,
        covariates=np.array([_as_text(snapshot) for snapshot in snapshots], object),
    )


def _as_text(snapshot: Snapshot) -> str:
    # The last two fields take no room under a monitor that has no use for them.
    values = snapshot if snapshot.challengers or snapshot.arms else snapshot[:-2]
    return json.dumps(values, separators=(",", ":"))


def decode_snapshots(scores: Facts, rows: Indices) -> tuple[list[Snapshot], Facts]:
    """Read the snapshots in some rows. Also returns the table, with the score in force in each such row."""
    if not len(rows):
        return [], scores
    snapshots = [Snapshot(*values) for values in json.loads(f"[{','.join(scores.covariates[rows])}]")]
    covariates = scores.covariates.copy()
    covariates[rows] = [snapshot.covariates for snapshot in snapshots]
    return snapshots, replace(scores, covariates=covariates)


def with_snapshots(facts: Facts, new: Facts, *, for_late_event: bool) -> Facts:
    """Add snapshots, all taken at one time, in place of their subjects' earlier ones.

    One that is taken for a late event replaces only others of its kind. The snapshot from compaction must
    stay beside it, to tell whether a further event would have changed the past.
    """
    if not len(new):
        return facts
    present = _SnapshotColumns.of(facts)
    is_outdated = among(_subject_and_code(facts), _subject_and_code(new))
    is_outdated &= present.through <= _SnapshotColumns.of(new).through[0]
    if for_late_event:
        is_outdated &= present.for_late_event
    return Facts.concat([facts[~is_outdated], replace(new, late=np.full(len(new), for_late_event))])


def with_outranked_set_apart(new: Facts) -> Facts:
    """Save the results of episodes that a link has put beside a later one, given snapshots of one time.

    A subject goes on from one snapshot only. If another is of an episode that has been counted, and whose
    onset is still awaited, it gets a patient of its own. Its result becomes final in the next batch.
    """
    subject = _subject_and_code(new)
    order = np.lexsort((_SnapshotColumns.of(new).last_scored, subject))
    outranked = order[~ends_a_run(subject[order])]
    snapshots, _ = decode_snapshots(new, outranked)
    patient = new.patient.copy()
    covariates = new.covariates.copy()
    for row, snapshot in zip(outranked.tolist(), snapshots, strict=True):
        was_counted = snapshot.stop is not None and snapshot.stop <= snapshot.through
        ends = snapshot.through + 1
        if was_counted and snapshot.observed_until in (None, ends):
            patient[row] = mix(np.array([subject[row]]), np.array([ends]), np.array([row]))[0]
            covariates[row] = _as_text(snapshot._replace(observed_until=ends))
    return replace(new, patient=patient, covariates=covariates)


def without_late_event_snapshots(facts: Facts, rules: Rules) -> Facts:
    """Drop the monitor's snapshots for late events, so that those events act from their own times."""
    return facts[~((facts.code == rules.snapshot_code) & _SnapshotColumns.of(facts).for_late_event)]


def without_snapshots_after(facts: Facts, rules: Rules, time: int) -> Facts:
    """Drop the monitor's snapshots that were taken after a time."""
    return facts[(facts.code != rules.snapshot_code) | (_SnapshotColumns.of(facts).through <= time)]


def from_latest_snapshots(
    scores: Facts, subject: Indices, is_snapshot: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Among one monitor's scores and snapshots, mark each subject's latest snapshot and later scores."""
    columns = _SnapshotColumns.of(scores)
    rows = np.flatnonzero(is_snapshot)
    keys = (columns.last_scored, columns.for_late_event, columns.through, subject)
    rows = rows[np.lexsort([key[rows] for key in keys])]
    latest = rows[np.diff(subject[rows], append=-1) != 0]
    covered_through = np.full(subject.max() + 1, LONG_AGO)
    covered_through[subject[latest]] = columns.last_scored[latest]
    wanted: NDArray[np.bool_] = ~is_snapshot & (scores.time > covered_through[subject])
    wanted[latest] = True
    return wanted


def _subject_and_code(facts: Facts) -> NDArray[np.uint64]:
    return mix(facts.patient, facts.encounter, facts.code)
