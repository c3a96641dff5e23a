"""The table of results, and what each of its columns means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from calwatch.events.coded import Coded, constant, taken
from calwatch.events.features import FeatureTable
from calwatch.events.times import LONG_AGO
from calwatch.results.deferred import joined_features, selected_features

Seconds = NDArray[np.float64]
"""Times since each episode opened, in whole seconds. NaN means that it did not happen, or is not known."""

BANDS = 6
"""The number of bands of the score in which `Results.exposure` counts time."""


@dataclass(frozen=True, eq=False)
class Results:
    """A row for each episode of one monitor. No figure may depend on the order of the rows.

    An episode is **at risk** from its opening until its onset, the treatment that makes it `treated`, an
    `until` event or its end. Its **first window** is the outcome window of its first score. Under fixed
    follow-up that is the whole episode.
    """

    opened: NDArray[np.int64]
    """When the episode opened, in microseconds, rounded down to a second. Only its day is ever shown."""
    fate: NDArray[np.uint8]
    """The number of its `Fate`."""
    is_final: NDArray[np.bool_]
    """Whether the row can no longer change. Under continuous follow-up it can while the episode is `open`,
    or has stopped and an onset could still come. Under fixed follow-up only its highest score and alerts can,
    while the predictions feed is behind the others."""
    is_first: NDArray[np.bool_]
    """Whether it is the patient's first, and does not follow on from an earlier episode."""

    is_label: NDArray[np.bool_]
    """Whether its scores are a classifier's labels, and not risks."""
    first_risk: NDArray[np.float64]
    """The score that opened it."""
    highest_risk: NDArray[np.float64]
    """Its highest score while at risk, or NaN if an earlier release did not keep that. A score made at the
    instant of its treatment counts, and one at the instant of its onset or end does not."""
    threshold: NDArray[np.float64]
    """The monitor's `threshold` at the time, or NaN if it had none."""
    alerts: NDArray[np.int32]
    """How often its score rose to the threshold while at risk. A first score that reaches it is one alert,
    and so is each label of 1 that does not follow another. It is 0 if `highest_risk` is not known."""

    to_alert: Seconds
    """The time to the first alert."""
    to_treatment: Seconds
    """The time to the treatment that made it `treated`. It is negative for one in the lookback."""
    to_late_treatment: Seconds
    """Under fixed follow-up, the time to a treatment that came while it was at risk, but after
    `treatment.window`. The episode counts as untreated all the same."""
    to_onset: Seconds
    """The time to the onset, whether or not a treatment came first. It is 0 for one in the lookback."""
    to_end: Seconds
    """The time to the end of follow-up: the onset, an `until` event or the episode's end. A treatment does
    not end it. In a row that is not final, it is the time followed so far."""
    had_onset: NDArray[np.bool_]
    """Whether the outcome began by `to_end`. The monitored episodes that have this are the positives."""
    predicted: NDArray[np.float64]
    """The outcomes that the model predicted. That is the first score under fixed follow-up. Under continuous
    follow-up it is what the scores imply for the charted time at risk, if the hazard is even."""

    window_counts: NDArray[np.bool_]
    """Whether the first window has ended, and is evidence of how right the first score was. It is not for a
    patient who is outside the cohort or had the outcome too early, or who met a gap from the start."""
    window_onset: NDArray[np.bool_]
    """Whether an onset was seen in the first window, with nothing before it to cut the window short."""
    window_cut_short: NDArray[np.bool_]
    """Whether something, such as a treatment, hides how the first window would have ended. Under fixed
    follow-up that holds for every episode that is not `monitored`."""
    window_followed: NDArray[np.float64]
    """Under continuous follow-up, the share of the first window for which it was at risk. Otherwise 0."""
    window_last_risk: NDArray[np.float64]
    """Under continuous follow-up, the score in force as the first window ended. Otherwise the first score."""

    exposure: NDArray[np.float64]
    """Under continuous follow-up, the seconds at risk under a score in each band: `exposure[row, band]`.
    `band_edges` gives the bands. It is all 0 under fixed follow-up."""
    last_band: NDArray[np.uint8]
    """Under continuous follow-up, the band of the last score that counts for `highest_risk`. Otherwise 0."""

    arm: NDArray[np.uint8]
    """The number of its first score's `Arm`."""
    switched_arm: NDArray[np.bool_]
    """Whether a later score, while it was at risk, was in the other arm."""

    version: Coded
    """The `model_version` of the first score, or None."""
    covariates: Mapping[str, Coded]
    """By `match_key`, the first score's value of each group and covariate that the monitor reads. A value is
    None if it is missing, a float if it is a number, and otherwise text as it was spelled. Use
    `covariate_value` to compare two, since Asian and ASIAN are one category. Every monitor has the
    `producer` here too, if its scores name one."""
    features: FeatureTable
    """The first score's value of each of the monitor's `features`."""
    challengers: Mapping[int, NDArray[np.float64]]
    """By the code of a challenger's scores, as in `Rules.challengers`, its risk as the episode opened. It is
    NaN if it gave none in time. A name that is given to another model so takes no scores with it."""

    @classmethod
    def of(
        cls,
        opened: ArrayLike,
        fate: ArrayLike,
        first_risk: ArrayLike,
        version: Coded | None = None,
        covariates: Mapping[str, Coded] | None = None,
        features: FeatureTable | None = None,
        challengers: Mapping[int, NDArray[np.float64]] | None = None,
        **columns: ArrayLike,
    ) -> Self:
        """Make a table from some of its columns. One value stands for a whole column of it.

        A column that is left out is as for a final episode with one score, of which nothing more is known.
        """
        times = np.asarray(opened, np.int64)
        count = len(times)
        given = {"fate": fate, "first_risk": first_risk, **columns}
        for name in ("highest_risk", "predicted", "window_last_risk"):
            given.setdefault(name, first_risk)
        exposure = np.asarray(given.pop("exposure", 0), np.float64)
        arrays: dict[str, Any] = {
            name: _column(given.pop(name, default), count, dtype) for name, (dtype, default) in _PLAIN.items()
        }
        assert not given, f"results have no column {', '.join(given)}"
        return cls(
            opened=times,
            exposure=np.broadcast_to(exposure, (count, BANDS)),
            version=Coded.repeated(None, count) if version is None else version,
            covariates=dict(covariates or {}),
            features=FeatureTable.none(count) if features is None else features,
            challengers=dict(challengers or {}),
            **arrays,
        )

    @classmethod
    def none(cls) -> Self:
        """Return a table with no rows."""
        return cls.of([], [], [])

    @classmethod
    def concat(cls, tables: Sequence[Self]) -> Self:
        """Join any number of tables end to end. A covariate that one of them lacks is missing in its rows."""
        tables = [table for table in tables if len(table)]
        if len(tables) < 2:
            return tables[0] if tables else cls.none()
        arrays = {name: _joined([getattr(table, name) for table in tables]) for name in _ARRAYS}
        keys = sorted({key for table in tables for key in table.covariates})
        covariates = {key: Coded.concat([table.covariate(key) for table in tables]) for key in keys}
        version = Coded.concat([table.version for table in tables])
        features = joined_features([table.features for table in tables])
        codes = sorted({code for table in tables for code in table.challengers})
        challengers = {code: np.concatenate([table.challenger(code) for table in tables]) for code in codes}
        return cls(
            version=version, covariates=covariates, features=features, challengers=challengers, **arrays
        )

    def __len__(self) -> int:
        return len(self.opened)

    def __getitem__(self, rows: NDArray[Any] | slice) -> Self:
        """Select rows by a slice, a mask or their numbers."""
        if isinstance(rows, slice):
            arrays = {name: getattr(self, name)[rows] for name in _ARRAYS}
        else:
            rows = np.flatnonzero(rows) if rows.dtype == bool else rows
            arrays = {name: taken(getattr(self, name), rows) for name in _ARRAYS}
        covariates = {key: column[rows] for key, column in self.covariates.items()}
        features = selected_features(self.features, rows)
        challengers = {code: column[rows] for code, column in self.challengers.items()}
        return type(self)(
            version=self.version[rows],
            covariates=covariates,
            features=features,
            challengers=challengers,
            **arrays,
        )

    def challenger(self, code: int) -> NDArray[np.float64]:
        """Return one challenger's scores, which are all NaN if they were not kept."""
        return self.challengers[code] if code in self.challengers else np.full(len(self), np.nan)

    def covariate(self, key: str) -> Coded:
        """Return one covariate's column, which is all None if it was not kept."""
        return self.covariates[key] if key in self.covariates else Coded.repeated(None, len(self))


@dataclass(frozen=True)
class Interruption:
    """A place where a monitor's results do not simply go on. Times are in microseconds."""

    cause: Literal["upgraded", "redefined", "removed", "failed", "lost"]
    """The earlier rows come from a release that kept less; the monitor was restarted with settings that make
    other episodes; it was out of the configuration; its join failed; or Kafka lost predictions."""
    after: int
    """Episodes that opened after this time may have no row."""
    through: int
    """Those that opened after this time have one again. It equals `after` if no episode was missed."""
    changed: tuple[str, ...] = ()
    """For `redefined`, the keys of the monitor that changed."""


@dataclass(frozen=True)
class KeptResults:
    """All the results that there are of one monitor, and which stretch of time they cover."""

    rows: Results
    through: int = LONG_AGO
    """The time through which the monitor has closed, as `FollowUp` defines it."""
    whole_from: int = LONG_AGO
    """Every episode that opened from this time on has a row. Earlier ones may not, as after an upgrade or
    past `redis.keep_results`. It is `LONG_AGO` for files, where every episode has one."""
    interruptions: tuple[Interruption, ...] = ()
    """The exceptions to `whole_from`, oldest first. Files have none."""
    features_added: Mapping[str, int] = field(default_factory=dict)
    """For `feature_kept_after`, by key. The key "" stands for all that are not listed. Files have none."""
    shares: tuple[tuple[int, float], ...] = ()
    """Each `hold_out.share` that the monitor has had, oldest first, with the time after which it held. Files
    have none."""
    arms_after: int = LONG_AGO
    """A row that opened by this time may lack an arm only because the monitor had no hold-out."""

    def feature_kept_after(self, key: str) -> int:
        """Return when a feature last came into the monitor's `features`, or `LONG_AGO` if at the start.

        A row that opened by then may be blank only because the feature was not being kept.
        """
        return self.features_added.get(key, self.features_added.get("", LONG_AGO))

    def changes_since(self, key: str | None = None) -> NDArray[np.intp]:
        """Count, for each row, the later restarts that redefined its monitor, or that changed one key."""
        times = [
            found.after
            for found in self.interruptions
            if found.cause == "redefined" and (key is None or key in found.changed)
        ]
        if not times:
            return np.zeros(len(self.rows), np.intp)
        return len(times) - np.sort(times).searchsorted(self.rows.opened)


# For each column with one number to a row, its type and the value that `Results.of` gives it by default.
_PLAIN: dict[str, tuple[DTypeLike, float]] = {
    "fate": (np.uint8, 0),
    "is_final": (np.bool_, True),
    "is_first": (np.bool_, True),
    "is_label": (np.bool_, False),
    "first_risk": (np.float64, np.nan),
    "highest_risk": (np.float64, np.nan),
    "threshold": (np.float64, np.nan),
    "alerts": (np.int32, 0),
    "to_alert": (np.float64, np.nan),
    "to_treatment": (np.float64, np.nan),
    "to_late_treatment": (np.float64, np.nan),
    "to_onset": (np.float64, np.nan),
    "to_end": (np.float64, np.nan),
    "had_onset": (np.bool_, False),
    "predicted": (np.float64, 0),
    "window_counts": (np.bool_, True),
    "window_onset": (np.bool_, False),
    "window_cut_short": (np.bool_, False),
    "window_followed": (np.float64, 0),
    "window_last_risk": (np.float64, np.nan),
    "last_band": (np.uint8, 0),
    "arm": (np.uint8, 0),
    "switched_arm": (np.bool_, False),
}
_ARRAYS = ("opened", *_PLAIN, "exposure")


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Join the parts of a column. If they all repeat one value and take no memory, so does the whole."""
    if any(any(part.strides) for part in parts) or len({part[:1].tobytes() for part in parts}) > 1:
        return np.concatenate(parts)
    return np.broadcast_to(parts[0][:1].flat[0], (sum(map(len, parts)), *parts[0].shape[1:]))


def _column(given: ArrayLike, count: int, dtype: DTypeLike) -> NDArray[Any]:
    """Make a column of `count` rows from as many values, or from one that they all share."""
    values = np.asarray(given, dtype)
    return values if values.ndim else constant(given, count, dtype)
