"""A monitor's levels and threshold measures, from the episodes that it remembers."""

from dataclasses import dataclass, field
from typing import Literal, Self

from calwatch.events.assessment import Levels, Measures
from calwatch.events.status import RiskBand
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.findings.sizes import ErrorSize
from calwatch.monitoring.levels.cohort import Cohort
from calwatch.monitoring.levels.measures import measures_of
from calwatch.monitoring.levels.ratios import is_hidden_by_treatment, levels_of
from calwatch.monitoring.state import MonitorState

LABELS = "a classifier's labels are not risks"
SELECTION_BIAS = "under constant_selection_bias the untreated are not expected to match the model"
HIDDEN = "so many patients are treated after later scores that their risk without treatment cannot be told"


def cohort_of(state: MonitorState, *, covariates: bool = False, now: int | None = None) -> tuple[Cohort, int]:
    """All the episodes that it remembers, and the time after which the treated are among them."""
    config, totals = state.config if state.outdated else state.grouped, state.totals
    monitored, forgotten = totals.recent.state()
    others, whole_after = totals.uncharted.state(forgotten)
    encoding = state.encoding if covariates else None
    if state.encoding and not state.encoding.labels:
        others = others[~others.is_label]
    if config.batch_length:
        return Cohort.of_first_windows(
            config, others, encoding, whole_after, now or totals.newest
        ), whole_after
    return Cohort.of_windows(config, monitored, others, encoding), max(forgotten, whole_after)


@dataclass(frozen=True)
class Assessment:
    levels: list[Levels] = field(default_factory=list)
    no_level: str | None = None
    measures: list[Measures] = field(default_factory=list)

    @classmethod
    def of(cls, state: MonitorState, bands: list[RiskBand], min_cell: int) -> Self:
        """Of this period and its baseline, and of any episodes since."""
        config, cycle, start = state.grouped, state.cycle, state.start
        if state.outdated or start is None:
            return cls()
        cohort, whole_after = cohort_of(state, covariates=config.threshold is not None)
        cohort, split = cohort.between(start, NEVER), state.split
        labels, is_exchangeable = state.has_labels, config.assumption == "exchangeability"
        everybody, measures = cohort.between(whole_after + 1, NEVER), []
        sides: dict[Literal["before", "after"], Cohort] = {
            "before": everybody.between(LONG_AGO, split),
            "after": everybody.between(split, NEVER),
        }
        for column in (None, *range(len(config.subgroups))) if config.threshold else ():
            for side, rows in sides.items():
                found = measures_of(
                    rows.within(column),
                    config.threshold or 0,
                    bands,
                    subgroup=None if column is None else config.subgroups[column].name,
                    side=side,
                    min_cell=min_cell,
                    labels=labels,
                    is_exchangeable=is_exchangeable,
                )
                measures += [found] if found else []
        changed = bool(cycle and cycle.alarm)
        if labels:
            levels = (
                [] if config.batch_length else levels_of(cohort, config, split, min_cell, changed=changed)
            )
            return cls([each.model_copy(update={"off": None}) for each in levels], LABELS, measures)
        levels = levels_of(cohort if is_exchangeable else everybody, config, split, min_cell, changed=changed)
        is_hidden = is_hidden_by_treatment(cohort.between(split if changed else LONG_AGO, NEVER))
        return cls(levels, HIDDEN if is_hidden else None if is_exchangeable else SELECTION_BIAS, measures)


def errors_since(state: MonitorState, since: int | None, min_cell: int) -> list[ErrorSize]:
    """Where the model is materially wrong: from a time on, or else as it stands."""
    if state.has_labels or state.outdated:
        return []
    if since is None:
        since = state.split if state.cycle and state.cycle.alarm else state.start or NEVER
    cohort, whole_after = cohort_of(state)
    if state.config.assumption != "exchangeability":
        since = max(since, whole_after + 1)
    levels = levels_of(cohort.between(since, NEVER), state.grouped, since, min_cell, changed=False)
    return [
        ErrorSize.of_level(each.whole, each.subgroup, min_cell) for each in levels if each.off and each.whole
    ]
