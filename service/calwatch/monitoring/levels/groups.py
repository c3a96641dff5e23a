"""The groups of patients that have their own levels and measures in a status."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from calwatch.config import MonitorConfig
from calwatch.config.subgroups import Subgroup
from calwatch.events.covariates import Value, covariate_value
from calwatch.events.inputs import match_key
from calwatch.monitoring.encoding import Encoding
from calwatch.results import Results
from calwatch.review.groups import Categories, Grouping, subgroupings_of
from calwatch.review.tallies import Mask

# A value that fewer patients have than this is not named, since it could be an identifier.
_FEWEST_PATIENTS = 10
_MOST_VALUES = 100


@dataclass(frozen=True)
class StatusGroups:
    """A monitor's `subgroups`, and then a group for each value of `subgroup_by` and for each pool of them."""

    groupings: list[Grouping]
    unlisted: int
    """How many values have patients and no group."""

    @classmethod
    def of(
        cls, rows: Results, stretch: Mask, config: MonitorConfig, encoding: Encoding | None, min_cell: int
    ) -> Self:
        """Find the groups in a stretch of the rows. Those on the chart's `encoding` are always among them."""
        groupings = subgroupings_of(rows, config)
        taken = {subgroup.name.casefold() for subgroup in config.subgroups}
        on_the_chart = encoding.groups if encoding else ()
        unlisted = 0
        for name in sorted(set(config.subgroup_by)):
            charted = [value for covariate, value in on_the_chart if covariate == name]
            categories = Categories.of(rows.covariate(match_key(name)))
            named, rare = _named_values(name, categories, stretch, rows.is_first, charted, min_cell)
            names = sorted((text for text in named if text.casefold() not in taken), key=str.casefold)
            places = np.full(len(categories.values) + 1, len(names))
            places[[named[text] for text in names]] = np.arange(len(names))
            groupings.append(Grouping(name, names, places[categories.places]))
            unlisted += rare
        if encoding and encoding.pools:
            groupings += subgroupings_of(
                rows, config.model_copy(update={"subgroups": encoding.pooled_subgroups})
            )
        return cls(groupings, unlisted)

    @property
    def names(self) -> list[str]:
        return [name for grouping in self.groupings for name in grouping.names]

    def members(self) -> Iterator[tuple[str, Mask]]:
        """Yield each group's name and the mask of its rows. There may be too many to hold at once."""
        for grouping in self.groupings:
            for place, name in enumerate(grouping.names):
                yield name, grouping.places == place

    def named(self, in_alarms: str) -> tuple[str, Mask]:
        """Find the group that an alarm names."""
        return next(group for group in self.members() if group[0].casefold() == in_alarms.casefold())


def _named_values(
    covariate: str, categories: Categories, stretch: Mask, is_first: Mask, charted: list[Value], min_cell: int
) -> tuple[dict[str, int], int]:
    """Return the name of each value that gets a group with its place in `categories`, and how many get none.

    A `charted` value that no row has gets the place after the last.
    """
    count = len(categories.values)
    episodes = np.bincount(categories.places[stretch], None, count)
    patients = np.bincount(categories.places[stretch], is_first[stretch], count)
    has_patients = (episodes > 0) & np.array([value is not None for value in categories.values], np.bool_)
    is_common = has_patients & (episodes >= min_cell) & (patients >= _FEWEST_PATIENTS)
    commonest = np.argsort(-episodes * is_common, kind="stable")[: min(_MOST_VALUES, int(is_common.sum()))]
    values = {place: categories.values[place] for place in commonest.tolist()}

    named = {}
    place_of = {value: place for place, value in enumerate(categories.values)}
    for value in charted:
        place = place_of.get(covariate_value(value))
        if place is None:
            named[Subgroup.of_value(covariate, value).name] = count
        else:
            values[place] = value
    for place, listed in values.items():
        assert listed is not None
        named[_spelled(covariate, listed, categories.spellings[place])] = place
    has_patients[list(values)] = False
    return named, int(has_patients.sum())


def _spelled(covariate: str, value: Value, spelling: str) -> str:
    """Name a value's group as the feed spells it, if that differs only in case from an alarm's name for it.

    >>> _spelled("race", "asian", "Asian"), _spelled("smokes", 1.0, "Yes")
    ('race: Asian', 'smokes: 1')
    """
    in_alarms = Subgroup.of_value(covariate, value).name
    as_spelled = Subgroup.of_value(covariate, spelling).name
    return as_spelled if as_spelled.casefold() == in_alarms.casefold() else in_alarms
