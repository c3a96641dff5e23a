"""What status says about a run."""

from dataclasses import dataclass, field

from calwatch.events.status import Comparison, Notice, Stage, SubgroupCounts
from calwatch.events.times import format_time
from calwatch.monitoring.charted import stretch, subgroup_counts
from calwatch.monitoring.run import Run
from calwatch.monitoring.warnings import CURVE_MISFIT, MIXED_PREDICTIONS, covariate_notices


@dataclass(frozen=True)
class _Figures:
    """The dear part, which changes only once a batch."""

    comparison: Comparison | None = None
    subgroups: list[SubgroupCounts] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


class View:
    """The fields of `MonitorStatus` that start afresh with each run."""

    def __init__(self, run: Run) -> None:
        self._run, self._steps, self._figures = run, -1, _Figures()

    @property
    def figures(self) -> _Figures:
        if self._steps != self._run.steps:
            self._steps, self._figures = self._run.steps, _figures(self._run)
        return self._figures

    def stages(self) -> tuple[Stage, Stage]:
        """The baseline and the period."""
        run, chart = self._run, self._run.config.chart
        size, baseline = len(run.rows or ()) + run.held, run.standing.baseline
        baseline = size if baseline is None else baseline
        inherited = run.standing.periods and run.standing.periods[-1].ended == "quiet"
        planned = chart.horizon if inherited else chart.baseline
        return Stage(episodes=baseline, planned=planned), Stage(
            episodes=size - baseline, planned=chart.horizon
        )

    def waiting(self, newest: int, fates: dict[str, int]) -> str | None:
        """`newest` is the time of the newest closed episode."""
        run, now = self._run, self._run.standing
        if now.error is not None:
            return None
        if run.stopped:
            return "the period with the alarm is over, so episodes are only counted until a restart"
        if now.since > newest:
            return f"episodes are only counted until {format_time(now.since)}, when the new baseline starts"
        if now.baseline is None and now.waiting is None and fates["incomplete"] > fates["monitored"]:
            return "most untreated episodes are incomplete: check the names and values of the covariates"
        return now.waiting

    def notices(self) -> list[Notice]:
        now, rows = self._run.standing, self._run.rows
        mixed = now.mixed_at is not None and (not rows or now.mixed_at >= rows.time[0])
        return [*self.figures.notices, *[CURVE_MISFIT] * now.misfit, *[MIXED_PREDICTIONS] * bool(mixed)]


def _figures(run: Run) -> _Figures:
    rows, now, config, min_cell = run.rows, run.standing, run.config, run.min_cell
    if rows is None or run.encoding is None:
        unseen = [
            SubgroupCounts(name=s.name, episodes=None, observed=None, predicted=None)
            for s in config.subgroups
        ]
        return _Figures(subgroups=unseen)
    baseline = len(rows) if now.baseline is None else now.baseline
    split = baseline if now.change is None else now.change
    comparison = Comparison(
        split="baseline" if now.change is None else "change",
        subgroup=None if now.subgroup is None else config.subgroups[now.subgroup].name,
        before=stretch(rows[:split].within(now.subgroup), run.encoding.labels, min_cell),
        after=stretch(rows[split:].within(now.subgroup), run.encoding.labels, min_cell),
    )
    subgroups = [
        subgroup_counts(rows[baseline:], column, subgroup.name, min_cell)
        for column, subgroup in enumerate(config.subgroups)
    ]
    return _Figures(comparison, subgroups, covariate_notices(config, run.encoding, rows))
