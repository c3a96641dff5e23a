"""How predictions and covariates become a chart's columns. A baseline settles it, and a restart anew."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, Self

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
_COLUMNS, _MOST_LEVELS = 12, 8
_RARE_SHARE, _RARE_COUNT = 0.02, 10
# In standard deviations, so that one mistyped age cannot fire the chart.
_FURTHEST = 8.0
_LARGEST_COEFFICIENT = 1e6
_FEWEST_FOR_COVARIATES, _FEWEST_FOR_GROUPS = 30, 300


@dataclass(frozen=True)
class Term:
    """One configured covariate."""

    name: str
    index: int
    """Its column in `Observations`."""
    numeric: bool
    centre: float = 0.0
    spread: float = 0.0
    """0 for a numeric covariate that gets no column."""
    levels: tuple[Value, ...] = ()
    """The categories that are told apart. The first is the reference, which needs no column."""
    pools: bool = False
    """Whether all other categories share a column. If not, they go with the reference."""

    @property
    def width(self) -> int:
        return int(self.spread > 0) if self.numeric else max(len(self.levels) - 1, 0) + self.pools


@dataclass(frozen=True)
class Encoding:
    labels: bool
    """Whether the predictions are a classifier's labels."""
    terms: tuple[Term, ...]
    clips: bool
    """False under a known calibration, whose coefficients hold for any value."""
    groups: tuple[tuple[str, Value], ...] = ()
    """The covariate and the value of each subgroup that `subgroup_by` gives."""

    @classmethod
    def settle(cls, config: MonitorConfig, sample: Observations) -> Self:
        keys, known = covariate_keys(config), config.chart.known is not None
        certain = Requirements.of(config).numeric
        terms = []
        for covariate in config.covariates:
            index = keys.index(match_key(covariate.name))
            numbers = sample.numbers[:, index][~np.isnan(sample.numbers[:, index])]
            if index in certain or (covariate.type == "auto" and 2 * len(numbers) > len(sample)):
                terms.append(Term(covariate.name, index, True, *_centre_and_spread(numbers, known)))
            else:
                terms.append(Term(covariate.name, index, False))
        numeric = sum(term.numeric for term in terms)
        room = min(_MOST_LEVELS, max(1, (_COLUMNS - numeric) // max(1, len(terms) - numeric)))
        terms = [term if term.numeric else _with_levels(term, sample, room) for term in terms]
        labels = are_labels(config.counted_chart, sample.risk, sample.is_label)
        return cls(labels, tuple(terms), clips=not known, groups=_groups(config, sample))

    @classmethod
    def load(cls, saved: dict[str, Any]) -> Self:
        terms = tuple(Term(**term | {"levels": tuple(term["levels"])}) for term in saved["terms"])
        return cls(saved["labels"], terms, saved["clips"], tuple(map(tuple, saved.get("groups", ()))))

    @property
    def requirements(self) -> Requirements:
        return Requirements(tuple(term.index for term in self.terms if term.numeric), self.labels)

    def columns(self, observations: Observations) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The chart's covariates; and for each term, whose category had to go with the reference."""
        columns: list[NDArray[Any]] = []
        strays = np.zeros((len(observations), len(self.terms)), np.bool_)
        for place, term in enumerate(self.terms):
            if term.numeric and term.spread:
                standard = (observations.numbers[:, term.index] - term.centre) / term.spread
                furthest = _FURTHEST if self.clips else 1e9
                columns.append(standard.clip(-furthest, furthest))
            elif term.levels:
                has = [observations.has(term.index, level) for level in term.levels]
                other = ~np.any(has, axis=0)
                columns += [*has[1:], other] if term.pools else has[1:]
                strays[:, place] = other & (not term.pools)
        return np.array(columns, np.float64).reshape(len(columns), len(observations)).T, strays

    def grouped(self, config: MonitorConfig) -> MonitorConfig:
        """With `groups` after its own subgroups."""
        found = (Subgroup.of_value(name, value) for name, value in self.groups)
        return config.model_copy(update={"subgroups": (*config.subgroups, *found)}) if self.groups else config

    def settings(self, chart: ChartSettings) -> ChartSettings:
        """The chart's settings, with known coefficients moved from natural units to those of the columns."""
        known = chart.known
        if known and known.covariates:
            intercept, coefficients = known.intercept, []
            for term, coefficient in zip(self.terms, known.covariates, strict=True):
                intercept += coefficient * term.centre
                coefficients += [coefficient * term.spread] * term.width
            if max(map(abs, [intercept, *coefficients])) > _LARGEST_COEFFICIENT:
                raise InputError("the values of its covariates are far too large for known.covariates")
            known = KnownCalibration(slope=known.slope, intercept=intercept, covariates=tuple(coefficients))
        return chart.model_copy(update={"known": known, "prediction": "label" if self.labels else "risk"})


def sample_size(config: MonitorConfig) -> int:
    """How many episodes or batches settle the encoding: the baseline, or else the first batch."""
    chart = config.counted_chart
    size = chart.baseline or chart.batch
    fewest = _FEWEST_FOR_GROUPS if config.subgroup_by else _FEWEST_FOR_COVARIATES * bool(config.covariates)
    return size if config.batch_length else max(size, fewest)


def _groups(config: MonitorConfig, sample: Observations) -> tuple[tuple[str, Value], ...]:
    """The commonest values that there is room for. One that few patients have could be an identifier."""
    keys, patients = covariate_keys(config), Counter[tuple[str, Value]]()
    for name in dict.fromkeys(config.subgroup_by):
        column = keys.index(match_key(name))
        rows = zip(
            sample.texts[:, column].tolist(),
            sample.numbers[:, column].tolist(),
            sample.patient.tolist(),
            strict=True,
        )
        distinct = {
            (text or number, patient) for text, number, patient in rows if text or not np.isnan(number)
        }
        patients.update((name, value) for value, _ in distinct)
    taken = {each.name.casefold() for each in config.subgroups}
    common = [group for group, count in patients.items() if count >= _RARE_COUNT]
    common = [group for group in common if Subgroup.of_value(*group).name.casefold() not in taken]
    common.sort(key=lambda group: (-patients[group], str(group)))
    return tuple(sorted(common[: MOST_SUBGROUPS - len(config.subgroups)], key=str))


def _centre_and_spread(numbers: NDArray[np.float64], known: bool) -> tuple[float, float]:
    centre = float(numbers.mean())
    # A wild value would otherwise shrink all the others to nothing.
    for values in (numbers[np.abs(numbers - centre) <= _FURTHEST * numbers.std()], numbers):
        if len(values) and values.min() < values.max():
            return float(values.mean()), float(values.std())
    # A constant cannot be fitted, but its known coefficient is needed as soon as it varies.
    return centre, max(abs(centre), 1.0) if known else 0.0


def _with_levels(term: Term, sample: Observations, room: int) -> Term:
    pairs = zip(sample.texts[:, term.index].tolist(), sample.numbers[:, term.index].tolist(), strict=True)
    counts = Counter(text or number for text, number in pairs if text or not np.isnan(number))
    ranked = sorted(counts, key=lambda level: (-counts[level], str(level)))
    fewest = max(_RARE_COUNT, _RARE_SHARE * len(sample))
    levels = [level for level in ranked[: room + 1] if counts[level] >= fewest]
    pools = bool(levels) and len(sample) - sum(counts[level] for level in levels) >= fewest
    return replace(term, levels=tuple(levels[:room] if pools else levels), pools=pools)
