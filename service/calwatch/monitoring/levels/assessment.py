"""How right a model is since its monitor's last restart, for all patients and for each group."""

from datetime import tzinfo
from functools import cached_property
from itertools import chain
from typing import Literal, get_args

import numpy as np

from calwatch.charts.calendar.wander import USUAL_WANDER
from calwatch.events.assessment import Drift, Level, Levels, Ranking, VersionLevel
from calwatch.events.times import from_micros
from calwatch.findings.sizes import ErrorSize
from calwatch.monitoring.anchors.evidence import BEGINS_EARLY, Allowance
from calwatch.monitoring.anchors.levels import LevelJudge, drift_of, last_years_level
from calwatch.monitoring.anchors.looks import Looks
from calwatch.monitoring.anchors.ranking import ranking_of
from calwatch.monitoring.levels.groups import StatusGroups
from calwatch.monitoring.levels.stretches import StatusStretches
from calwatch.monitoring.levels.versions import MOST_LISTED, Versions
from calwatch.monitoring.state import MonitorState
from calwatch.monitoring.warnings import miscalibrations
from calwatch.results import KeptResults
from calwatch.review import Figures
from calwatch.review.cohort import Cohort
from calwatch.review.ratios import is_hidden_by_treatment, level_of
from calwatch.review.tallies import Mask

# The reasons why a monitor may have no level that says how right its model is.
LABELS = "a classifier's labels are not risks"
SELECTION_BIAS = "under constant_selection_bias the untreated are not expected to match the model"
HIDDEN = "so many patients are treated after later scores that their risk without treatment cannot be told"

# No warning about the last twelve months is given until a monitor has results of so many patients.
_FEWEST_PATIENTS = 20

StretchName = Literal["before", "after", "whole", "after_alarm", "latest"]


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
        allowance = Allowance(state.config, _wander_of(state))
        # A few patients who stay for months can have any number of episodes.
        self.has_too_few_patients = bool(np.count_nonzero(kept.rows.is_first) < _FEWEST_PATIENTS)
        is_judged = self.stretches.everything & (not self.has_too_few_patients)
        self.looks = Looks(is_judged, self.versions, self.cohort, allowance, zone)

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
        masks = {name: getattr(self.stretches, name) for name in get_args(StretchName)}
        return {name: self.versions.names_among(mask) for name, mask in masks.items() if mask is not None}

    def ranking(self) -> Ranking | None:
        """Return how well the last twelve months' scores told patients apart, where that can be judged."""
        return ranking_of(self.looks, self.figures, self.min_cell)

    def drift(self) -> Drift | None:
        """Return the levels of the first year and the last, if the model has drifted between them."""
        return None if self.no_level else drift_of(self.looks, self.min_cell)

    def errors_in(self, stretch: StretchName) -> list[ErrorSize]:
        """Find the groups whose level is materially wrong in one stretch, be that from a season or not."""
        if self.has_labels:
            return []
        mask = getattr(self.stretches, stretch)
        exact = Allowance(self.state.config, wander=0, swing=0)
        errors = []
        for name, members in chain([(None, None)], self.groups.members()):
            group = self.cohort if members is None else self.cohort.among(members)
            evidence = exact.weigh(group.among(mask))
            level = self._level(group, stretch)
            judge = LevelJudge(exact, self.cohort, members, len(self.groups.names))
            if level and evidence and judge.side(mask, evidence, BEGINS_EARLY):
                errors.append(ErrorSize.of_level(level, name, self.min_cell))
        return errors

    def alarms_group(self) -> tuple[str | None, Mask]:
        """Return the name and the members of the chart's alarm's subgroup, or else None and everybody."""
        cycle = self.state.cycle
        if cycle and cycle.alarm and cycle.alarm.subgroup is not None:
            return self.groups.named(self.state.grouped.subgroups[cycle.alarm.subgroup].name)
        return None, np.ones(len(self.kept.rows), np.bool_)

    @cached_property
    def _alarms_name(self) -> str | None:
        return self.alarms_group()[0]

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

    def _level(self, group: Cohort, stretch: StretchName) -> Level | None:
        mask = getattr(self.stretches, stretch)
        level = None if mask is None else level_of(group.among(mask), self.min_cell)
        return level and level.model_copy(update={"versions": self.version_names[stretch]})

    def _levels(self, name: str | None, members: Mask | None) -> Levels:
        """Return one group's levels, or with None those of all patients."""
        group = self.cohort if members is None else self.cohort.among(members)
        is_alarmed = self.stretches.after_alarm is not None and name in (None, self._alarms_name)
        levels = Levels(
            subgroup=name,
            before=self._level(group, "before"),
            after=self._level(group, "after"),
            whole=self._level(group, "whole"),
            after_alarm=self._level(group, "after_alarm") if is_alarmed else None,
            latest=self._level(group, "latest") if is_alarmed else None,
        )
        if self.has_labels:
            return levels
        judge = LevelJudge(self.looks.allowance, self.cohort, members, len(self.groups.names))
        year = last_years_level(self.looks, judge, group, self.min_cell)
        return levels.model_copy(update={"recent": year.figures, "off": "recent" if year.fault else None})


def _wander_of(state: MonitorState) -> float:
    """Return the standard deviation by which the log odds are taken to stray with nobody to blame."""
    learned = state.cycle.wander if state.cycle else None
    if learned is not None:
        return learned
    # A period chart allows for none unless it is told to, which says nothing about the hospital.
    configured = state.config.chart.wander
    return USUAL_WANDER.spread if configured in ("auto", 0) else float(configured)


def errors_since(
    state: MonitorState, kept: KeptResults, since: int | None, zone: tzinfo, min_cell: int
) -> list[ErrorSize]:
    """Find the errors that a new baseline from a time on would take as normal.

    With no time, they are those since the change of the chart's alarm, or else those of the status.
    """
    if not state.can_be_assessed or not len(kept.rows):
        return []
    assessment = Assessment(state, kept, zone, min_cell, since)
    if since is not None:
        return assessment.errors_in("whole")
    errors = assessment.errors_in("after") if assessment.stretches.judges_after else []
    return errors or [found.size for found in miscalibrations(assessment.levels, state.config, min_cell)]
