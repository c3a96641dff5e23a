"""How right a model is since its monitor's last restart, for all patients and for each group."""

from datetime import tzinfo
from functools import cached_property
from typing import Literal

import numpy as np

from calwatch.events.assessment import Level, Levels, VersionLevel
from calwatch.events.times import from_micros
from calwatch.findings.sizes import ErrorSize
from calwatch.monitoring.levels.groups import StatusGroups
from calwatch.monitoring.levels.stretches import StatusStretches
from calwatch.monitoring.levels.versions import MOST_LISTED, Versions
from calwatch.monitoring.state import MonitorState
from calwatch.results import KeptResults
from calwatch.review import Figures
from calwatch.review.cohort import Cohort
from calwatch.review.ratios import is_hidden_by_treatment, is_off, is_off_alone, level_of
from calwatch.review.tallies import Mask

# The reasons why a monitor may have no level that says how right its model is.
LABELS = "a classifier's labels are not risks"
SELECTION_BIAS = "under constant_selection_bias the untreated are not expected to match the model"
HIDDEN = "so many patients are treated after later scores that their risk without treatment cannot be told"

JudgedStretch = Literal["after", "whole", "recent"]


class Assessment:
    """A monitor's results, divided into the stretches and the groups that its status speaks of.

    It says which rows each figure is about, and leaves the figures themselves to the package `review`. With a
    time `since`, it is about one stretch from then on.
    """

    def __init__(
        self, state: MonitorState, kept: KeptResults, zone: tzinfo, min_cell: int, since: int | None = None
    ) -> None:
        self.state = state
        self.kept = kept
        self.min_cell = min_cell
        self.has_labels = state.has_labels
        self.figures = Figures(kept, state.config, zone, min_cell)
        self.versions = Versions.of(kept.rows)
        self.cohort = self.figures.cohort
        if state.config.assumption != "exchangeability":
            # The treated then count too, and before this time some of them may have no row.
            self.cohort = self.cohort.only(self.cohort.opened >= kept.whole_from)
        if since is None:
            self.stretches = StatusStretches.of(state, self.versions, self.cohort)
        else:
            self.stretches = StatusStretches.since(since, self.versions, self.cohort)
        self.groups = StatusGroups.of(
            kept.rows, self.stretches.everything, state.config, state.encoding, min_cell
        )

    @cached_property
    def no_level(self) -> str | None:
        """Why the levels, if there are any, do not say how right the model is."""
        if self.has_labels:
            return LABELS
        judged = self.stretches.after if self.stretches.judges_after else self.stretches.whole
        if is_hidden_by_treatment(self.cohort.among(judged)):
            return HIDDEN
        return None if self.state.config.assumption == "exchangeability" else SELECTION_BIAS

    @cached_property
    def levels(self) -> list[Levels]:
        """The levels of all patients, and then those of each group."""
        if self.has_labels and not self.state.charting.has_levels_for_labels:
            return []
        return [self._levels(None, None), *(self._levels(*group) for group in self.groups.members())]

    @cached_property
    def version_names(self) -> dict[str, list[str]]:
        """The versions in each of the stretches, by its name."""
        masks = {name: getattr(self.stretches, name) for name in ("before", "after", "whole", "recent")}
        return {name: self.versions.names_among(mask) for name, mask in masks.items() if mask is not None}

    def alarms_group(self) -> tuple[str | None, Mask]:
        """Return the name and the members of the chart's alarm's subgroup, or else None and everybody."""
        cycle = self.state.cycle
        if cycle and cycle.alarm and cycle.alarm.subgroup is not None:
            return self.groups.named(self.state.grouped.subgroups[cycle.alarm.subgroup].name)
        return None, np.ones(len(self.kept.rows), np.bool_)

    def level_since_change(self) -> Level | None:
        """Return the level that gives the chart's alarm its size, if there is one that can."""
        _, members = self.alarms_group()
        return None if self.no_level else self._level(self.cohort.among(members), "after")

    def by_version(self) -> list[VersionLevel]:
        """Return the level of each of the latest versions, or none if there has been only one."""
        versions = self.versions
        places = versions.among(self.stretches.everything)[-MOST_LISTED:]
        found = []
        for place in places if len(places) > 1 else ():
            is_its_row = self.stretches.everything & (versions.places == place)
            opened = versions.opened[is_its_row]
            level = level_of(self.cohort.among(is_its_row), self.min_cell) if self.levels else None
            found.append(
                VersionLevel(
                    version=versions.names[place],
                    in_use=bool((is_its_row & self.stretches.whole).any()),
                    start=from_micros(opened.min()),
                    end=from_micros(opened.max()),
                    level=level and level.model_copy(update={"versions": [versions.names[place]]}),
                )
            )
        return sorted(found, key=lambda version: version.start)

    def _level(self, group: Cohort, stretch: JudgedStretch | Literal["before"]) -> Level | None:
        mask = getattr(self.stretches, stretch)
        level = None if mask is None else level_of(group.among(mask), self.min_cell)
        return level and level.model_copy(update={"versions": self.version_names[stretch]})

    def _levels(self, name: str | None, members: Mask | None) -> Levels:
        """Return one group's levels, or with None those of all patients."""
        group = self.cohort if members is None else self.cohort.among(members)
        levels = Levels(
            subgroup=name,
            before=self._level(group, "before"),
            after=self._level(group, "after"),
            whole=self._level(group, "whole"),
            recent=self._level(group, "recent"),
        )
        if self.has_labels:
            return levels

        def is_wrong_in(stretch: JudgedStretch) -> bool:
            if getattr(levels, stretch) is None:
                return False
            mask = getattr(self.stretches, stretch)
            if members is None:
                return is_off(group.among(mask), self.state.config)
            if not is_off(group.among(mask), self.state.config):
                return False
            others = self.cohort.among(mask & ~members)
            return is_off_alone(group.among(mask), others, self.state.config, len(self.groups.names))

        wrong: list[JudgedStretch] = []
        # A subgroup that has always been wrong is named even after a change.
        if members is not None or not self.stretches.judges_after:
            # Years in which the model was right must neither hide a recent error nor make light of it.
            wrong += filter(is_wrong_in, ("whole", "recent"))
        if not wrong and self.stretches.judges_after and is_wrong_in("after"):
            wrong.append("after")
        off = min(wrong, key=lambda stretch: self._mildness(getattr(levels, stretch)), default=None)
        return levels.model_copy(update={"off": off})

    def _mildness(self, level: Level) -> int:
        severity = ErrorSize.of_level(level, None, self.min_cell).severity
        return ("high", "moderate", "low").index(severity)


def errors_since(
    state: MonitorState, kept: KeptResults, since: int | None, zone: tzinfo, min_cell: int
) -> list[ErrorSize]:
    """Find where the model is materially wrong from a time on or, with none, as its status judges it."""
    if not state.can_be_assessed or not len(kept.rows):
        return []
    return [
        ErrorSize.of_level(getattr(group, group.off), group.subgroup, min_cell)
        for group in Assessment(state, kept, zone, min_cell, since).levels
        if group.off
    ]
