"""Small cells: figures that would point to a handful of patients, directly or by subtraction."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from math import inf

from calwatch.config.subgroups import Condition, Range, Subgroup
from calwatch.events.assessment import Levels
from calwatch.events.status import CurveBin, MonitorStatus, RiskBand, SubgroupCounts


@dataclass(frozen=True)
class Outcomes:
    """A row of a table, with None for what is hidden."""

    episodes: int | None
    observed: int | None
    predicted: float | None
    days: float | None = None
    """At risk, under continuous follow-up."""


@dataclass(frozen=True)
class Cells:
    """The rules for one `min_cell`. A count of zero points to nobody, so it is shown."""

    min_cell: int
    labels: bool = True
    """Whether what is predicted may be a count of patients, as a classifier's is."""

    def of(self, monitor: MonitorStatus) -> "Cells":
        return Cells(self.min_cell, any(band.lower == band.upper for band in monitor.bands))

    def small(self, count: float) -> bool:
        return 0 < round(count) < self.min_cell

    def splits_small(self, part: float, whole: float) -> bool:
        """Whether `part` is small, or what it leaves of `whole` is.

        >>> Cells(10).splits_small(50, 100), Cells(10).splits_small(97, 100)
        (False, True)
        """
        return self.small(part) or self.small(whole - part)

    def outcomes(
        self, episodes: int | None, observed: int | None, predicted: float | None, days: float | None = None
    ) -> Outcomes:
        """What may be shown of a row."""
        if episodes is None or self.small(episodes):
            return Outcomes(None, None, None)
        if days is not None:
            # Time at risk is shown in place of the episodes, so there is no rest to be had by subtraction.
            return Outcomes(episodes, None if self.small(observed or 0) else observed, predicted, days)
        return Outcomes(
            episodes,
            None if observed is None or self.splits_small(observed, episodes) else observed,
            None
            if predicted is None or (self.labels and self.splits_small(predicted, episodes))
            else predicted,
        )

    def rounded(self, count: int) -> int:
        """For totals of the input, from which a hidden count could otherwise be had by subtraction."""
        return count if count < self.min_cell else count - count % self.min_cell

    def curve(self, bins: Sequence[CurveBin]) -> list[CurveBin]:
        """Merge neighbouring bins until each has enough patients with the outcome, and without."""
        merged: list[CurveBin] = []
        for bin_ in bins:
            merged.append(_merge(merged.pop(), bin_) if merged and self._thin(merged[-1]) else bin_)
        while len(merged) > 1 and self._thin(merged[-1]):
            merged.append(_merge(merged.pop(), merged.pop()))
        return [bin_ for bin_ in merged if not self._thin(bin_)]

    def share_treated(self, band: RiskBand) -> tuple[str, float] | None:
        """The share as ("=", share), or as a bound where few were treated or few were not.

        >>> band = RiskBand(name="", lower=0, upper=1, episodes=200, share_treated=0.99, blind=True)
        >>> Cells(10).share_treated(band)
        ('>', 0.95)
        """
        if band.episodes is None or band.share_treated is None:
            return None
        treated = band.share_treated * band.episodes
        if not self.splits_small(treated, band.episodes):
            return "=", band.share_treated
        if band.episodes < 2 * self.min_cell:
            return None
        bound = self.min_cell / band.episodes
        return ("<", bound) if self.small(treated) else (">", 1 - bound)

    def subgroups(self, counts: Sequence[SubgroupCounts], groups: Sequence[Subgroup]) -> dict[str, Outcomes]:
        """Rows by name. One that is little more than the subgroups inside it would give the rest away."""
        rows = {
            row.name: self.outcomes(row.episodes, row.observed, row.predicted, row.days_at_risk)
            for row in counts
        }
        listed = [group for group in groups if group.name in rows]
        shown = dict(rows)
        for outer in listed:
            whole = rows[outer.name]
            inner = [rows[group.name] for group in listed if group is not outer and _within(group, outer)]
            for parts in [*([row] for row in inner), inner]:
                if self._leaves_small(whole, parts):
                    shown[outer.name] = Outcomes(None, None, None)
        # Those of `subgroup_by` add up to the whole, so one that is hidden needs a second.
        by_value = sorted(rows.keys() - {group.name for group in groups})
        for _, names in groupby(by_value, lambda name: name.partition(": ")[0]):
            own = sorted(names, key=lambda name: (rows[name].observed is not None, rows[name].episodes or 0))
            if own[1:] and rows[own[0]].observed is None:
                shown[own[1]] = (
                    Outcomes(None, None, None) if rows[own[1]].observed is not None else rows[own[1]]
                )
        return shown

    def side(self, levels: Sequence[Levels], side: str, groups: Sequence[Subgroup]) -> dict[str, Outcomes]:
        """The subgroups' rows on one side of the split, by name."""
        counts = [
            SubgroupCounts(
                name=each.subgroup, **level.model_dump(include={"episodes", "observed", "predicted"})
            )
            for each in levels
            if each.subgroup and (level := getattr(each, side))
        ]
        return self.subgroups(counts, groups)

    def _leaves_small(self, whole: Outcomes, parts: Sequence[Outcomes]) -> bool:
        episodes = (whole.episodes or 0) - sum(part.episodes or 0 for part in parts)
        observed = (whole.observed or 0) - sum(part.observed or 0 for part in parts)
        return self.small(episodes) or (whole.observed is not None and self.splits_small(observed, episodes))

    def _thin(self, bin_: CurveBin) -> bool:
        return self.splits_small(bin_.rate * bin_.episodes, bin_.episodes)


def _merge(one: CurveBin, other: CurveBin) -> CurveBin:
    episodes = one.episodes + other.episodes
    return CurveBin(
        episodes=episodes,
        risk=(one.risk * one.episodes + other.risk * other.episodes) / episodes,
        rate=(one.rate * one.episodes + other.rate * other.episodes) / episodes,
    )


def _within(inner: Subgroup, outer: Subgroup) -> bool:
    """Whether the conditions alone put every patient of `inner` in `outer`."""
    return all(
        name in inner.where and _implies(inner.where[name], wide) for name, wide in outer.where.items()
    )


def _implies(narrow: Condition, wide: Condition) -> bool:
    if not isinstance(wide, Range):
        return not isinstance(narrow, Range) and set(narrow) <= set(wide)
    low, high = _ends(wide)
    if isinstance(narrow, Range):
        return all(low <= end <= high for end in _ends(narrow))
    return all(not isinstance(level, str) and low <= level < high for level in narrow)


def _ends(span: Range) -> tuple[float, float]:
    return -inf if span.min is None else span.min, inf if span.max is None else span.max
