"""The tables that the join makes and hands to a monitor: `Episodes`, or `Moments` of them."""

from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.events.coded import constant
from calwatch.events.columns import Columns
from calwatch.events.moments import MomentColumns


class Mark(IntEnum):
    """The bits of `Episodes.marks`, which are stored. Each is a sign that fixed follow-up may not suit."""

    early_onset = 1
    """The onset came inside the treatment window, and so cut it short."""
    late_treatment = 2
    """The patient was treated after the treatment window, and still counts as untreated."""


@dataclass(frozen=True)
class Episodes(Columns):
    """Episodes in the order in which they are charted, with all that a monitor reads or logs of them.

    Under fixed follow-up a row is a whole episode. Under continuous follow-up a monitor is given `Moments`.
    """

    time: NDArray[np.int64]
    """When the prediction was made, or for `Moments` the moment."""
    fate: NDArray[np.uint8]
    """The number of a `Fate`."""
    risk: NDArray[np.float64]
    """The score in force at `time`: a risk, or a classifier's label."""
    is_label: NDArray[np.bool_]
    outcome: NDArray[np.bool_]
    covariates: NDArray[np.object_]
    """The covariates of that score, as a JSON object in text, or "" for none."""
    patient: NDArray[np.uint64]
    marks: NDArray[np.uint8]
    """The bits of `Mark`. Only fixed follow-up sets any."""

    def bare(self) -> "Episodes":
        """Return these rows without the columns that a subclass adds."""
        return Episodes(*(getattr(self, column.name) for column in fields(Episodes)))

    @property
    def is_at_risk(self) -> NDArray[np.bool_]:
        """Which rows stand for time at risk. A whole episode never does."""
        return np.zeros(len(self), np.bool_)

    def counted_for_treatment(self, has_ended: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Say at which rows an episode counts, once, towards the share of patients who are treated.

        `has_ended` marks the rows at which an episode ended either treated or untreated.
        """
        return has_ended


@dataclass(frozen=True)
class Joined(Episodes):
    """Episodes under fixed follow-up, with the evidence for their fates."""

    encounter: NDArray[np.uint64]
    closed: NDArray[np.bool_]
    """Whether no more events are expected for it."""
    for_training: NDArray[np.bool_]
    """Whether it was used to train the model, or its patient is set aside for that."""
    onset: NDArray[np.int64]
    """The time of its first outcome, or `NEVER`."""
    onset_by: NDArray[np.int64]
    """The latest that the onset can have been: `onset`, or the end of its day if it has only a date."""
    ended: NDArray[np.int64]
    """When an `until` event ended follow-up before any onset, or `NEVER`."""
    treatments: NDArray[np.intp]
    """How many treatments count against it."""
    unreported: NDArray[np.bool_]
    """Whether the monitor needs the outcome reported one way or the other, and it was not."""


class MomentKind(IntEnum):
    """Why a monitor is told of a moment."""

    at_risk = 0
    """It was drawn to stand for some time at risk, its `exposure`."""
    last = 1
    """Follow-up stopped. This is the one moment of an episode that has its fate and its outcome."""
    first_week = 2
    """The episode has just been followed for a week without treatment."""
    first_window = 3
    """The outcome window of the episode's first score is over, or follow-up stopped inside it."""


@dataclass(frozen=True)
class Moments(MomentColumns, Episodes):
    """Moments of episodes under continuous follow-up, in time order, each with the score then in force.

    The fate is `open` at all but an episode's last moment. A column that belongs to one kind of moment is
    0, false or empty at the others.
    """

    kind: NDArray[np.uint8]
    """The number of a `MomentKind`."""
    outlasted_first_week: NDArray[np.bool_]
    """At a last moment, whether the episode was followed for more than a week."""
    first_risk: NDArray[np.float64]
    """At the end of a first window, the score that opened the episode."""
    first_covariates: NDArray[np.object_]
    """At the end of a first window, the covariates of the score that opened the episode."""
    first_window_had_onset: NDArray[np.bool_]
    """At the end of a first window, whether the onset is what ended it."""
    first_window_cut_short: NDArray[np.bool_]
    """At the end of a first window, whether a treatment or a gap hides how it would have ended."""

    @classmethod
    def of(cls, episodes: Episodes, columns: MomentColumns, kind: MomentKind | NDArray[np.uint8]) -> Self:
        """Put moments together from their parts. The columns that belong to one kind are left empty."""
        count = len(episodes)
        return cls(
            **vars(episodes),
            **vars(columns),
            kind=np.full(count, kind, np.uint8),
            outlasted_first_week=np.zeros(count, np.bool_),
            first_risk=np.zeros(count),
            first_covariates=constant("", count),
            first_window_had_onset=np.zeros(count, np.bool_),
            first_window_cut_short=np.zeros(count, np.bool_),
        )

    @classmethod
    def none(cls) -> Self:
        """Return a table with no rows."""
        episodes = Episodes(
            time=np.empty(0, np.int64),
            fate=np.empty(0, np.uint8),
            risk=np.empty(0),
            is_label=np.empty(0, np.bool_),
            outcome=np.empty(0, np.bool_),
            covariates=np.empty(0, object),
            patient=np.empty(0, np.uint64),
            marks=np.empty(0, np.uint8),
        )
        columns = MomentColumns(*(np.empty(0, np.float32) for _ in fields(MomentColumns)))
        return cls.of(episodes, columns, MomentKind.at_risk)

    def is_of_kind(self, kind: MomentKind) -> NDArray[np.bool_]:
        is_of_kind: NDArray[np.bool_] = self.kind == kind.value
        return is_of_kind

    @property
    def is_at_risk(self) -> NDArray[np.bool_]:
        return self.is_of_kind(MomentKind.at_risk)

    def counted_for_treatment(self, has_ended: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Count a long follow-up as untreated after its first week, and not again at its end.

        Were it to wait for its end, only those who had been treated or had died would be counted for most of
        a long window.
        """
        return (has_ended & ~self.outlasted_first_week) | self.is_of_kind(MomentKind.first_week)
