"""A monitor's levels and threshold measures, from the episodes that it remembers."""

from dataclasses import dataclass, field
from typing import Literal, Self

from calwatch.config import MonitorConfig
from calwatch.events.assessment import Levels, Measures
from calwatch.events.status import RiskBand
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.findings.sizes import ErrorSize
from calwatch.monitoring.levels.cohort import Cohort
from calwatch.monitoring.levels.measures import measures_of
from calwatch.monitoring.levels.ratios import is_hidden_by_treatment, levels_of
from calwatch.monitoring.state import MonitorState

# The reasons why a monitor may have no level that says how right its model is.
LABELS = "a classifier's labels are not risks"
SELECTION_BIAS = "under constant_selection_bias the untreated are not expected to match the model"
HIDDEN = "so many patients are treated after later scores that their risk without treatment cannot be told"


def cohort_of(state: MonitorState, *, covariates: bool = False, now: int | None = None) -> tuple[Cohort, int]:
    """Return the episodes that a monitor remembers, and the time after which the treated are all among them.

    The cohort has the chart's covariates only if asked. `now` is the time up to which windows count as over,
    which by default is that of the newest closed episode.
    """
    config = state.config if state.outdated else state.grouped
    monitored, others = state.totals.memories()
    if state.encoding and not state.encoding.labels:
        others = others.without_labels()
    encoding = state.encoding if covariates else None
    return state.charting.cohort(config, monitored, others, encoding, now or state.totals.newest)


@dataclass(frozen=True)
class Assessment:
    """How right a model is, in the fields that its monitor's status has for that."""

    levels: list[Levels] = field(default_factory=list)
    no_level: str | None = None
    """Why the levels, if there are any, do not say how right the model is."""
    measures: list[Measures] = field(default_factory=list)

    @classmethod
    def of(cls, state: MonitorState, bands: list[RiskBand], min_cell: int) -> Self:
        """Assess the episodes from the start of the current baseline on. `bands` show the blind spots."""
        start = state.start
        if state.outdated or start is None:
            return cls()
        config = state.grouped
        split = state.split
        labels = state.has_labels
        changed = bool(state.cycle and state.cycle.alarm)
        cohort, whole_after = cohort_of(state, covariates=config.threshold is not None)
        cohort = cohort.between(start, NEVER)
        # Before that time the treated may have been forgotten, which would bias whatever counts them.
        everybody = cohort.between(whole_after + 1, NEVER)
        measures = _measures(everybody, config, split, bands, min_cell, labels=labels)

        if labels:
            if not state.charting.has_levels_for_labels:
                return cls([], LABELS, measures)
            levels = levels_of(cohort, config, split, min_cell, changed=changed)
            return cls([group.model_copy(update={"off": None}) for group in levels], LABELS, measures)

        is_exchangeable = config.assumption == "exchangeability"
        levels = levels_of(cohort if is_exchangeable else everybody, config, split, min_cell, changed=changed)
        if is_hidden_by_treatment(cohort.between(split if changed else LONG_AGO, NEVER)):
            return cls(levels, HIDDEN, measures)
        return cls(levels, None if is_exchangeable else SELECTION_BIAS, measures)


def _measures(
    cohort: Cohort, config: MonitorConfig, split: int, bands: list[RiskBand], min_cell: int, *, labels: bool
) -> list[Measures]:
    """Measure the monitor's threshold, if it has one, for all patients and each subgroup around `split`."""
    if not config.threshold:
        return []
    sides: dict[Literal["before", "after"], Cohort] = {
        "before": cohort.between(LONG_AGO, split),
        "after": cohort.between(split, NEVER),
    }
    found = []
    for column in (None, *range(len(config.subgroups))):
        for side, rows in sides.items():
            measures = measures_of(
                rows.within(column),
                config.threshold,
                bands,
                subgroup=None if column is None else config.subgroups[column].name,
                side=side,
                min_cell=min_cell,
                labels=labels,
                is_exchangeable=config.assumption == "exchangeability",
            )
            if measures:
                found.append(measures)
    return found


def errors_since(state: MonitorState, since: int | None, min_cell: int) -> list[ErrorSize]:
    """Find where the model is materially wrong from a time on: for all patients, or in a subgroup.

    With no time, it is judged from the raised alarm's change, or else from the start of the baseline.
    """
    if state.has_labels or state.outdated:
        return []
    if since is None:
        is_alarmed = state.cycle and state.cycle.alarm
        since = state.split if is_alarmed else (state.start or NEVER)
    cohort, whole_after = cohort_of(state)
    if state.config.assumption != "exchangeability":
        since = max(since, whole_after + 1)
    levels = levels_of(cohort.between(since, NEVER), state.grouped, since, min_cell, changed=False)
    return [
        ErrorSize.of_level(group.whole, group.subgroup, min_cell)
        for group in levels
        if group.off and group.whole
    ]
