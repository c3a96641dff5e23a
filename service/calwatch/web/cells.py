"""Hides small cells: figures that would point to a handful of patients, directly or by subtraction."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, groupby, product
from math import inf

from calwatch.config.subgroups import Condition, Range, Subgroup
from calwatch.events.assessment import Level, Levels, VersionLevel
from calwatch.events.status import CurveBin, MonitorStatus, RiskBand, SubgroupCounts
from calwatch.web.rows import HIDDEN, OutcomeRow, Outcomes, OutcomesInTime


@dataclass(frozen=True)
class Cells:
    """Decides what may be shown under one `min_cell`. A count of zero points to nobody, so it is shown."""

    min_cell: int
    predicts_labels: bool = True
    """Whether the model may be a classifier, whose predicted outcomes are a count of patients too."""

    def of(self, monitor: MonitorStatus) -> "Cells":
        """The rules for one monitor. A classifier is known by its risk bands, which have no width."""
        return Cells(self.min_cell, any(band.lower == band.upper for band in monitor.bands))

    def small(self, count: float) -> bool:
        """Whether a count of patients must be hidden."""
        return 0 < round(count) < self.min_cell

    def splits_small(self, part: float, whole: float) -> bool:
        """Whether `part` is small, or what it leaves of `whole` is.

        >>> Cells(10).splits_small(50, 100), Cells(10).splits_small(97, 100)
        (False, True)
        """
        return self.small(part) or self.small(whole - part)

    def outcomes(
        self, episodes: int | None, observed: int | None, predicted: float | None, days: float | None = None
    ) -> OutcomeRow:
        """Make a row of a table, with None for what must be hidden. `days` is its time at risk, if any."""
        if episodes is None or self.small(episodes):
            return HIDDEN
        if days is not None:
            # Time at risk is shown in place of the episodes, so there is no rest to be had by subtraction.
            if observed is not None and self.small(observed):
                observed = None
            return OutcomesInTime(episodes, observed, predicted, days)
        if observed is not None and self.splits_small(observed, episodes):
            observed = None
        if predicted is not None and self.predicts_labels and self.splits_small(predicted, episodes):
            predicted = None
        return Outcomes(episodes, observed, predicted)

    def rounded(self, count: int) -> int:
        """Round a total of the input down to a multiple of `min_cell`, unless it is less than that.

        A hidden count could otherwise be had from the total by subtraction.
        """
        return count if count < self.min_cell else count - count % self.min_cell

    def curve(self, bins: Sequence[CurveBin]) -> list[CurveBin]:
        """Merge neighbouring bins until each has enough patients with the outcome, and enough without."""
        merged: list[CurveBin] = []
        for bin_ in bins:
            if merged and self._is_thin(merged[-1]):
                merged[-1] = _merge(merged[-1], bin_)
            else:
                merged.append(bin_)
        # The last bin has no later one to join, so it joins those before it.
        while len(merged) > 1 and self._is_thin(merged[-1]):
            last = merged.pop()
            merged[-1] = _merge(last, merged[-1])
        return [bin_ for bin_ in merged if not self._is_thin(bin_)]

    def share_treated(self, band: RiskBand) -> tuple[str, float] | None:
        """Give a band's share treated as ("=", share), or as a bound where few were treated or few were not.

        Returns None if even a bound would say too much.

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

    def subgroups(
        self, counts: Sequence[SubgroupCounts], groups: Sequence[Subgroup]
    ) -> dict[str, OutcomeRow]:
        """Make a table's rows by subgroup, and also hide those from which a small count could be worked out.

        `groups` is the monitor's `subgroups`. Any other name in `counts` comes from its `subgroup_by`.
        """
        rows = {
            row.name: self.outcomes(row.episodes, row.observed, row.predicted, row.days_at_risk)
            for row in counts
        }
        listed = [group for group in groups if group.name in rows]
        by_value = rows.keys() - {group.name for group in groups}
        revealing = [*self._barely_wider(rows, listed), *_second_to_hide(rows, by_value)]
        return rows | dict.fromkeys(revealing, HIDDEN)

    def side(self, levels: Sequence[Levels], side: str, groups: Sequence[Subgroup]) -> dict[str, OutcomeRow]:
        """Make the rows of the subgroups' levels in one stretch. `side` is its field in `Levels`."""
        counts = []
        for group in levels:
            level = getattr(group, side)
            if group.subgroup and level:
                figures = level.model_dump(include={"episodes", "observed", "predicted"})
                counts.append(SubgroupCounts(name=group.subgroup, **figures))
        return self.subgroups(counts, groups)

    def stretches(self, levels: Mapping[str, Level]) -> dict[str, OutcomeRow]:
        """Make one group's rows, of which each after the two sides overlaps some of the earlier ones.

        Such a row is hidden if it differs from one or two of those by a small count.
        """
        rows: dict[str, OutcomeRow] = {}
        for name, level in levels.items():
            row = self.outcomes(level.episodes, level.observed, level.predicted)
            earlier = [] if name in ("before", "after") else list(rows.values())
            subtractions = [*combinations(earlier, 1), *combinations(earlier, 2)]
            covers_hidden = any(part.observed is None for part in earlier)
            is_revealing = covers_hidden or any(self._leaves_small(row, parts) for parts in subtractions)
            rows[name] = HIDDEN if is_revealing else row
        return rows

    def versions(self, versions: Sequence[VersionLevel]) -> dict[str, OutcomeRow]:
        """Make the rows by version. They add up to all patients, as the values of one column do."""
        rows = {}
        for version in versions:
            level = version.level
            row = self.outcomes(level.episodes, level.observed, level.predicted) if level else HIDDEN
            rows[f"version: {version.version}"] = row
        rows |= dict.fromkeys(_second_to_hide(rows, rows), HIDDEN)
        return {name.removeprefix("version: "): row for name, row in rows.items()}

    def differ_by_few(self, versions: Sequence[VersionLevel], stretches: Iterable[Level]) -> bool:
        """Whether some version and some stretch share all but a few patients, or all but a few cases.

        That is common, since an alarm often puts the change within days of a new version.
        """
        pairs = product([version.level for version in versions if version.level], stretches)
        return any(
            self.small(abs(one.episodes - other.episodes)) or self.small(abs(one.observed - other.observed))
            for one, other in pairs
            if one.start <= other.end and other.start <= one.end
        )

    def _barely_wider(self, rows: Mapping[str, OutcomeRow], groups: Sequence[Subgroup]) -> list[str]:
        """Name the subgroups that have only a few patients beyond one subgroup inside them, or beyond all."""
        names = []
        for outer in groups:
            whole = rows[outer.name]
            inner = [rows[group.name] for group in groups if group is not outer and within(group, outer)]
            if self._leaves_small(whole, inner) or any(self._leaves_small(whole, [row]) for row in inner):
                names.append(outer.name)
        return names

    def _leaves_small(self, whole: OutcomeRow, parts: Sequence[OutcomeRow]) -> bool:
        """Whether `parts` and `whole` differ by few episodes, or few with the outcome or without."""
        episodes = abs((whole.episodes or 0) - sum(part.episodes or 0 for part in parts))
        observed = abs((whole.observed or 0) - sum(part.observed or 0 for part in parts))
        return self.small(episodes) or (whole.observed is not None and self.splits_small(observed, episodes))

    def _is_thin(self, bin_: CurveBin) -> bool:
        """Whether a bin has few patients with the outcome, or few without."""
        return self.splits_small(bin_.rate * bin_.episodes, bin_.episodes)


def _second_to_hide(rows: Mapping[str, OutcomeRow], names: Iterable[str]) -> list[str]:
    """Name the subgroups of `subgroup_by` that must be hidden to cover another. Each is `COLUMN: VALUE`.

    A column's subgroups add up to all patients. So if just one is hidden, the smallest of the rest is too.
    """
    second = []
    for _, group in groupby(sorted(names), lambda name: name.partition(": ")[0]):
        of_column = list(group)
        shown = [name for name in of_column if rows[name].observed is not None]
        if shown and len(shown) == len(of_column) - 1:
            second.append(min(shown, key=lambda name: rows[name].episodes or 0))
    return second


def _merge(one: CurveBin, other: CurveBin) -> CurveBin:
    episodes = one.episodes + other.episodes
    return CurveBin(
        episodes=episodes,
        risk=(one.risk * one.episodes + other.risk * other.episodes) / episodes,
        rate=(one.rate * one.episodes + other.rate * other.episodes) / episodes,
    )


def within(inner: Subgroup, outer: Subgroup) -> bool:
    """Whether the conditions alone put every patient of `inner` in `outer`."""
    return all(
        name in inner.where and _implies(inner.where[name], wide) for name, wide in outer.where.items()
    )


def _implies(narrow: Condition, wide: Condition) -> bool:
    """Whether every value that meets `narrow` meets `wide`. A condition is a range or a list of values."""
    if not isinstance(wide, Range):
        return not isinstance(narrow, Range) and set(narrow) <= set(wide)
    low, high = _ends(wide)
    if isinstance(narrow, Range):
        return all(low <= end <= high for end in _ends(narrow))
    return all(not isinstance(value, str) and low <= value < high for value in narrow)


def _ends(span: Range) -> tuple[float, float]:
    low = -inf if span.min is None else span.min
    high = inf if span.max is None else span.max
    return low, high
