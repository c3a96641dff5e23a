"""How predictions and covariates become a chart's columns. Each start or restart settles it anew."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calibration.design import are_labels
from calwatch.config import ChartSettings, MonitorConfig
from calwatch.config.chart import KnownCalibration
from calwatch.config.subgroups import MOST_SUBGROUPS, Subgroup
from calwatch.errors import InputError
from calwatch.events.covariates import Value
from calwatch.events.inputs import match_key
from calwatch.monitoring.observations import Observations, covariate_keys
from calwatch.monitoring.requirements import Requirements

# Each column costs the chart time and power. Categorical covariates share what the numeric ones leave.
_COLUMNS = 12
_MOST_LEVELS = 8
# A category with less than this share of the baseline, or fewer rows than this, is not told apart.
_RARE_SHARE = 0.02
_RARE_COUNT = 10
# A number counts as at most this many standard deviations out, so that a mistyped age cannot fire the chart.
_FURTHEST = 8.0
# Under a known calibration it is bounded only by what a chart can take.
_FURTHEST_IF_KNOWN = 1e9
_LARGEST_COEFFICIENT = 1e6

Group = tuple[str, Value]
"""A covariate of `subgroup_by`, and one of its values."""


class Pool(NamedTuple):
    """Values of a covariate that share a subgroup, since they came when there was no room for more."""

    covariate: str
    values: tuple[Value, ...]
    opened: int
    """The time at which the first of them came."""


@dataclass(frozen=True)
class Term:
    """One configured covariate, and how it becomes columns: as a standardised number, or as categories."""

    name: str
    index: int
    """Its column in `Observations`."""
    numeric: bool
    centre: float = 0.0
    spread: float = 0.0
    """A number's standard deviation in the baseline. It is 0 for one that gets no column."""
    levels: tuple[Value, ...] = ()
    """The categories that are told apart. The first is the reference, which needs no column."""
    pools: bool = False
    """Whether all other categories share a column. If not, they go with the reference."""

    @property
    def width(self) -> int:
        """How many columns it gives the chart."""
        if self.numeric:
            return int(self.spread > 0)
        return max(len(self.levels) - 1, 0) + int(self.pools)


@dataclass(frozen=True)
class Encoding:
    """All that a baseline settles about the inputs. It holds until a restart, but may gain subgroups."""

    labels: bool
    """Whether the predictions are a classifier's labels."""
    terms: tuple[Term, ...]
    clips: bool
    """Whether wild numbers are pulled in. A known calibration holds for any value, so then they are not."""
    groups: tuple[Group, ...] = ()
    """The subgroups that `subgroup_by` gives, in the order of their columns."""
    pools: tuple[Pool, ...] = ()
    """Their columns come after those of `groups`, which are full by then."""
    later: tuple[Group, ...] = ()
    """The values in `groups` and `pools` that came after the baseline: see `charting/newcomers.py`."""
    ungrouped: tuple[Group, ...] = ()
    """The values that were common in the baseline, but for which there was no room."""

    @classmethod
    def settle(cls, config: MonitorConfig, sample: Observations) -> Self:
        """Work out the encoding from the first observations.

        A covariate of type `auto` is numeric if most of its values are numbers.
        """
        keys = covariate_keys(config)
        is_known = config.chart.known is not None
        surely_numeric = Requirements.of(config).numeric
        terms = []
        for covariate in config.covariates:
            index = keys.index(match_key(covariate.name))
            column = sample.numbers[:, index]
            numbers = column[~np.isnan(column)]
            if index in surely_numeric or (covariate.type == "auto" and 2 * len(numbers) > len(sample)):
                centre, spread = _centre_and_spread(numbers, is_known)
                terms.append(Term(covariate.name, index, numeric=True, centre=centre, spread=spread))
            else:
                terms.append(Term(covariate.name, index, numeric=False))
        numeric = sum(term.numeric for term in terms)
        columns_each = (_COLUMNS - numeric) // max(1, len(terms) - numeric)
        room = min(_MOST_LEVELS, max(1, columns_each))
        terms = [term if term.numeric else _with_levels(term, sample, room) for term in terms]
        labels = are_labels(config.chart.model_keys(), sample.risk, sample.is_label)
        common = common_groups(config, sample)
        room = MOST_SUBGROUPS - len(config.subgroups)
        groups = tuple(sorted(common[:room], key=str))
        return cls(labels, tuple(terms), clips=not is_known, groups=groups, ungrouped=tuple(common[room:]))

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        """Rebuild it from the plain values that `dataclasses.asdict` gave."""
        terms = tuple(Term(**term | {"levels": tuple(term["levels"])}) for term in saved["terms"])
        pools = tuple(Pool(name, tuple(values), opened) for name, values, opened in saved.get("pools", ()))
        groups = {key: tuple(map(tuple, saved.get(key, ()))) for key in ("groups", "later", "ungrouped")}
        return cls(saved["labels"], terms, saved["clips"], pools=pools, **groups)

    @property
    def known_groups(self) -> frozenset[Group]:
        """The values of `subgroup_by` that need no new subgroup."""
        return frozenset((*self.groups, *self.later, *self.ungrouped))

    @property
    def pooled_subgroups(self) -> list[Subgroup]:
        """The subgroup of each pool. A name lists no values, since more may join."""
        return [
            Subgroup.model_construct(name=f"{name}: later values {number}", where={name: values})
            for number, (name, values, _) in enumerate(self.pools, 1)
        ]

    @property
    def requirements(self) -> Requirements:
        return Requirements(tuple(term.index for term in self.terms if term.numeric), self.labels)

    def columns(self, observations: Observations) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """Return the chart's covariates, with a row for each observation, and the strays.

        The strays have a column for each term. They mark the observations whose category has no column, and
        so had to go with the reference. A category that came later and has a subgroup goes there too, but is
        no stray, since the subgroup has its own calibration.
        """
        columns: list[NDArray[Any]] = []
        strays = np.zeros((len(observations), len(self.terms)), np.bool_)
        for place, term in enumerate(self.terms):
            if term.numeric and term.spread:
                standard = (observations.numbers[:, term.index] - term.centre) / term.spread
                furthest = _FURTHEST if self.clips else _FURTHEST_IF_KNOWN
                columns.append(standard.clip(-furthest, furthest))
            elif term.levels:
                by_level = [observations.has(term.index, level) for level in term.levels]
                columns += by_level[1:]
                later = [value for name, value in self.later if match_key(name) == match_key(term.name)]
                is_other = ~np.any(
                    by_level + [observations.has(term.index, value) for value in later], axis=0
                )
                if term.pools:
                    columns.append(is_other)
                else:
                    strays[:, place] = is_other
        return np.array(columns, np.float64).reshape(len(columns), len(observations)).T, strays

    def grouped(self, config: MonitorConfig) -> MonitorConfig:
        """Return the configuration with the subgroups of `subgroup_by` added after those that it lists."""
        if not (self.groups or self.pools):
            return config
        found = (Subgroup.of_value(name, value) for name, value in self.groups)
        return config.model_copy(update={"subgroups": (*config.subgroups, *found, *self.pooled_subgroups)})

    def settings(self, chart: ChartSettings) -> ChartSettings:
        """Return the chart's settings, with known coefficients moved from natural units to the columns'."""
        known = chart.known
        if known and known.covariates:
            intercept = known.intercept
            coefficients = []
            for term, coefficient in zip(self.terms, known.covariates, strict=True):
                intercept += coefficient * term.centre
                coefficients += [coefficient * term.spread] * term.width
            if max(map(abs, [intercept, *coefficients])) > _LARGEST_COEFFICIENT:
                raise InputError("the values of its covariates are far too large for known.covariates")
            known = KnownCalibration(slope=known.slope, intercept=intercept, covariates=tuple(coefficients))
        return chart.model_copy(update={"known": known, "prediction": "label" if self.labels else "risk"})


def common_groups(config: MonitorConfig, sample: Observations) -> list[Group]:
    """List the values of `subgroup_by` that could be subgroups, the commonest first.

    A value that few patients have is left out, since it could be an identifier.
    """
    keys = covariate_keys(config)
    patients: Counter[Group] = Counter()
    for name in dict.fromkeys(config.subgroup_by):
        distinct = set(zip(sample.values(keys.index(match_key(name))), sample.patient.tolist(), strict=True))
        patients.update((name, value) for value, _ in distinct if value is not None)
    taken = {subgroup.name.casefold() for subgroup in config.subgroups}
    common = [group for group, count in patients.items() if count >= _RARE_COUNT]
    common = [group for group in common if Subgroup.of_value(*group).name.casefold() not in taken]
    return sorted(common, key=lambda group: (-patients[group], str(group)))


def _centre_and_spread(numbers: NDArray[np.float64], is_known: bool) -> tuple[float, float]:
    """Return the mean and standard deviation that standardise a numeric covariate."""
    centre = float(numbers.mean())
    # A wild value would otherwise shrink all the others to nothing.
    for values in (numbers[np.abs(numbers - centre) <= _FURTHEST * numbers.std()], numbers):
        if len(values) and values.min() < values.max():
            return float(values.mean()), float(values.std())
    # A constant cannot be fitted, but its known coefficient is needed as soon as it varies.
    return centre, max(abs(centre), 1.0) if is_known else 0.0


def _with_levels(term: Term, sample: Observations, room: int) -> Term:
    """Give a categorical term the sample's common categories, in at most `room` columns."""
    counts = Counter(value for value in sample.values(term.index) if value is not None)
    ranked = sorted(counts, key=lambda level: (-counts[level], str(level)))
    fewest = max(_RARE_COUNT, _RARE_SHARE * len(sample))
    levels = [level for level in ranked[: room + 1] if counts[level] >= fewest]
    pools = bool(levels) and len(sample) - sum(counts[level] for level in levels) >= fewest
    return replace(term, levels=tuple(levels[:room] if pools else levels), pools=pools)
