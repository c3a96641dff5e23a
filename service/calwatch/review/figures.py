"""The one way from any set of a monitor's results to its figures."""

import math
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import cached_property
from typing import Any, get_args

import numpy as np

from calwatch.charts.sample import Floats
from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.output import Measure
from calwatch.events.review import FirstWindowCounts, MeasureName, ReviewRow
from calwatch.results import KeptResults
from calwatch.review.cohort import Cohort
from calwatch.review.estimates.alerts import alert_burdens
from calwatch.review.estimates.corrected import CorrectedSets, Judged, Reasons, first_reason
from calwatch.review.estimates.estimate import Estimates, LevelEstimates
from calwatch.review.intervals import rounded
from calwatch.review.periods import day_of
from calwatch.review.population import Population
from calwatch.review.ratios import LevelSums
from calwatch.review.tallies import Mask, Tally

MEASURE_NAMES: tuple[MeasureName, ...] = get_args(MeasureName)
_CLOSED_FATES = [(fate.name, int(fate)) for fate in Fate if fate is not Fate.open]


@dataclass(frozen=True)
class SetFigures:
    """The figures of some sets of episodes."""

    fields: list[dict[str, Any]]
    """For each set, the fields of its `ReviewRow`, but for those that name it or compare it."""
    estimates: dict[MeasureName, Estimates]
    """The same estimates before rounding, for comparing sets."""


class Figures:
    """A monitor's results, ready to give the figures of any set of them.

    Each episode is weighed once, among all the results of its quarter and version. So a set's figures do not
    depend on which other sets are asked for, and the status and the review give one value for one quantity.
    """

    def __init__(self, kept: KeptResults, monitor: MonitorConfig, zone: tzinfo, min_cell: int) -> None:
        self.population = Population(kept, monitor, zone)
        self.groupings = self.population.groupings
        self.versions = self.population.versions
        self._zone = zone
        self._min_cell = min_cell

    @cached_property
    def cohort(self) -> Cohort:
        """The episodes on which levels rest. Labels are no part of it, unless there is nothing else."""
        everybody, is_evidence = self._first_windows
        return everybody.only(is_evidence)

    def alone(self, is_wanted: Mask) -> "Figures":
        """Return the figures of some results as if there were no others, so that no later one moves them."""
        kept = self.population.kept
        return Figures(
            replace(kept, rows=kept.rows[is_wanted]), self.population.monitor, self._zone, self._min_cell
        )

    def weights(self) -> Floats:
        """Return how many episodes each result stands for. It is NaN for one that is hidden or left out."""
        weighing = self.population.weighing
        return np.where(weighing.is_seen, weighing.weight, np.nan)

    def of(self, is_wanted: Mask | None = None, *, brief: bool = False) -> ReviewRow:
        """Return the figures of the results that a mask marks, or of all. `brief` skips slope and alerts."""
        if is_wanted is None:
            is_wanted = np.ones(len(self.population.rows), np.bool_)
        (fields,) = self.of_sets(Tally.of_one(is_wanted), brief=brief).fields
        return ReviewRow(period=None, version=None, by=None, group=None, **fields)

    def outcomes(self, is_wanted: Mask) -> tuple[int | None, float | None]:
        """Return just the `observed` and `predicted` that `of` would, which takes no weights."""
        (fields,) = self._counts(Tally.of_one(is_wanted))
        return fields["observed"], fields["predicted"]

    def of_sets(self, tally: Tally, *, brief: bool = False) -> SetFigures:
        """Return the figures of many sets, for little more than the cost of one."""
        fields = self._counts(tally)
        is_too_small = np.array([row["too_small"] for row in fields])
        labels = self._mostly_labels(tally)
        corrected = CorrectedSets(self.population, tally, self._min_cell, labels)
        levels, level_reasons = self._levels(tally, labels, corrected)
        judged: Judged = {"level": (levels, level_reasons), **corrected.by_highest_score()}
        if not brief:
            judged["slope"] = corrected.slope()

        for name in filter(judged.__contains__, MEASURE_NAMES):
            estimates, reasons = judged[name]
            reasons[is_too_small] = "too_few_episodes"
            for row, estimate, reason in zip(fields, estimates.measures(), reasons, strict=True):
                if reason:
                    row["withheld"][name] = reason
                else:
                    row[name] = estimate

        support = corrected.support
        counted = support.counted.sum(axis=1).tolist()
        for row, sums, count, is_blind in zip(fields, levels.sums, counted, support.is_blind, strict=True):
            row["counted"] = round(count)
            row["blind"] = bool(is_blind) and ("auc" in row or "ppv" in row)
            if "level" in row:
                row["level_counts"] = FirstWindowCounts(
                    episodes=round(sums.episodes),
                    observed=round(sums.observed),
                    predicted=sums.shown_predicted,
                )
        if not brief:
            ppv = [row.get("ppv") for row in fields]
            burdens = alert_burdens(self.population, tally, support, ppv, self._min_cell)
            for row, burden in zip(fields, burdens, strict=True):
                row["alerts"] = None if row["too_small"] else burden
        return SetFigures(fields, {name: estimates for name, (estimates, _) in judged.items()})

    def ranking(self, is_wanted: Mask) -> dict[MeasureName, Estimates]:
        """Return just the `slope` and the `auc` of `of`, unrounded. One that is withheld is left out."""
        tally = Tally.of_one(is_wanted)
        corrected = CorrectedSets(self.population, tally, self._min_cell, self._mostly_labels(tally))
        judged: Judged = {"slope": corrected.slope(), "auc": corrected.by_highest_score()["auc"]}
        return {name: estimates for name, (estimates, reasons) in judged.items() if reasons[0] is None}

    def at_thresholds(
        self, tally: Tally, thresholds: list[float], scores: Floats | None = None
    ) -> list[list[dict[str, Measure]]]:
        """Return the measures at each of some rising thresholds, as `found[set][threshold]`.

        Any `scores` are flagged in place of the results' highest ones. The weights stay as they are.
        """
        corrected = CorrectedSets(self.population, tally, self._min_cell, self._mostly_labels(tally))
        found: list[list[dict[str, Measure]]] = [[{} for _ in thresholds] for _ in range(tally.size)]
        for column, judged in enumerate(corrected.at_thresholds(thresholds, scores)):
            for name, (estimates, reasons) in judged.items():
                for row, estimate, reason in zip(found, estimates.measures(), reasons, strict=True):
                    if not reason:
                        row[column][name] = estimate
        return found

    def _counts(self, tally: Tally) -> list[dict[str, Any]]:
        """Start each set's fields with its plain counts and its days."""
        rows = self.population.rows
        width = 2 * (max(Fate) + 1)
        counts, predicted = tally.tables(
            2 * rows.fate.astype(np.intp) + rows.had_onset, width, [None, self.population.predicted]
        )
        by_fate = (counts[:, ::2] + counts[:, 1::2]).astype(int).tolist()
        observed = counts[:, 2 * Fate.monitored + 1].astype(int).tolist()
        predicted_totals = predicted.sum(axis=1).tolist()

        is_open = rows.fate == Fate.open
        far = np.iinfo(np.int64).max
        firsts = tally.least(np.where(is_open, far, rows.opened)).tolist()
        lasts = tally.least(np.where(is_open, far, -rows.opened)).tolist()
        found = []
        for index in range(tally.size):
            episodes = {
                name: by_fate[index][number] for name, number in _CLOSED_FATES if by_fate[index][number]
            }
            total = predicted_totals[index]
            is_too_small = sum(episodes.values()) < self._min_cell
            found.append(
                {
                    "first_day": day_of(firsts[index], self._zone) if episodes else None,
                    "last_day": day_of(-lasts[index], self._zone) if episodes else None,
                    "episodes": episodes,
                    "observed": None if is_too_small else observed[index],
                    "predicted": rounded(total, 3) if not (is_too_small or math.isnan(total)) else None,
                    "too_small": is_too_small,
                    "withheld": {},
                }
            )
        return found

    def _mostly_labels(self, tally: Tally) -> Mask:
        is_label = self.population.is_label
        if not is_label.any():
            return np.zeros(tally.size, np.bool_)
        labels, risks = tally.sums([is_label, ~is_label])
        return labels > risks

    def _levels(self, tally: Tally, labels: Mask, corrected: CorrectedSets) -> tuple[LevelEstimates, Reasons]:
        tables = tally.sums(self._level_terms)
        sums = [LevelSums(*row) for row in np.column_stack(tables).tolist()]
        reasons = first_reason(
            ("labels", labels),
            ("selection_bias", corrected.is_selected),
            ("too_few_episodes", (tables[0] < self._min_cell) & corrected.support.is_plain),
            (
                "too_few_untreated",
                np.array([row.episodes < self._min_cell or not row.is_honest for row in sums]),
            ),
        )
        return LevelEstimates(sums), reasons

    @cached_property
    def _level_terms(self) -> list[Floats]:
        """What each result adds to the `LevelSums`."""
        everybody, is_evidence = self._first_windows
        terms = LevelSums.terms(replace(everybody, outcome=everybody.outcome * is_evidence))
        left_out = np.flatnonzero(~is_evidence)
        for term in terms:
            term[left_out] = 0
        return terms

    @cached_property
    def _first_windows(self) -> tuple[Cohort, Mask]:
        """Every result's first window, and which of them levels rest on."""
        population = self.population
        everybody, is_evidence = Cohort.of_every_row(population.kept, population.monitor)
        return everybody, is_evidence if population.is_label.all() else is_evidence & ~population.is_label
