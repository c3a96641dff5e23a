"""What `replay`, `status` and `/api/monitors` say about a monitor.

Under continuous follow-up an episode is counted when its follow-up stops, prediction times are those of the
moments at risk, and what a model predicted is what its scores imply if the hazard is even over their window.
"""

from datetime import datetime
from typing import Literal

from calwatch.events.account import Account
from calwatch.events.alarms import Alarm, Output
from calwatch.events.assessment import Levels, Measures, ScoreInterval, Verdict, VersionChange


class ChartPoint(Output):
    """One chart's statistic and limit after one batch."""

    n: int
    """Monitored episodes so far, baselines and earlier periods included."""
    time: datetime
    """The prediction time of the nth episode or, under continuous follow-up, the end of the batch."""
    chart: str
    """The chart's name."""
    statistic: float
    """The evidence of a change."""
    limit: float | None
    """An alarm fires when the statistic is above this; null while too little alpha is spent to give one."""
    period: int
    """The period, counted from 1."""


class Notice(Output):
    """Something that weakens a monitor, short of an alarm."""

    kind: str
    """A stable word, such as `blind_spot` or `curve_misfit`. A kind may occur more than once."""
    message: str
    """What is wrong and what to do about it."""
    in_verdict: bool = False
    """The verdict says the same, so a page that shows the verdict can leave this out."""


class Action(Output):
    """What an operator did."""

    action: Literal["ack", "restart", "fill", "rekey", "configure"]
    """The command, or `configure` for a worker that started with other settings."""
    at: datetime
    """When it was given, by the wall clock."""
    by: str
    """Who gave it."""
    note: str = ""
    """What they wrote."""
    alarm_id: str | None = None
    """The alarm that was acknowledged, or else the calibration alarm that was raised at the time."""
    since: datetime | None = None
    """For a restart, the prediction time from which the new baseline is taken."""
    changes: list[str] = []
    """The settings that changed, each with its old and new value. A raised alarm stays raised then."""


class Stage(Output):
    """How far a baseline or a period has come."""

    episodes: int
    """Monitored episodes in it so far. A baseline that is waiting runs past `planned`."""
    planned: int
    """The configured `baseline` or `horizon`; 0 for the baseline of a known calibration. Under continuous
    follow-up, the episodes that it will hold at its rate so far."""
    days: float | None = None
    """Under continuous follow-up, the event time in it so far."""
    planned_days: float | None = None
    """Under continuous follow-up, its planned length."""


class CurveBin(Output):
    """A point of a calibration curve: at least `min_cell` episodes of similar risk."""

    episodes: int
    """Monitored episodes in the bin or, under continuous follow-up, its time at risk in outcome windows."""
    risk: float
    """Their mean predicted risk; 0 or 1 for a classifier."""
    rate: float
    """The share of them that had the outcome, or the risk over one window at the bin's observed hazard."""


class Stretch(Output):
    """Consecutive monitored episodes."""

    start: datetime
    """The prediction time of the first."""
    end: datetime
    """The prediction time of the last."""
    episodes: int
    """How many there are."""
    observed: int
    """How many had the outcome."""
    predicted: float
    """How many the model predicted: the sum of its risks, or the number that it labelled 1."""
    curve: list[CurveBin]
    """The calibration curve, by rising risk."""
    days_at_risk: float | None = None
    """Under continuous follow-up, the patient-days charted, those before a treatment included."""


class Comparison(Output):
    """Calibration on the two sides of a point in this period."""

    split: Literal["change", "baseline"]
    """The point: the raised alarm's estimated change or, with no alarm, the end of the baseline."""
    subgroup: str | None
    """The alarm's subgroup, to which both sides are then confined."""
    before: Stretch | None
    """From the start of the baseline to the point; null below `min_cell` episodes."""
    after: Stretch | None
    """From the point to the newest charted episode; null below `min_cell` episodes."""


class RiskBand(Output):
    """A range of predicted risk, and how often its recent patients were treated."""

    name: str
    """Such as `20-40%`, or `label 1` for a classifier."""
    lower: float
    """The lowest risk in the band, or the label."""
    upper: float
    """The risk at which the next band starts, or the label."""
    episodes: int | None
    """Recent episodes in the band, treated or not; null below `min_cell`."""
    share_treated: float | None
    """The share of them that was treated; null below `min_cell`."""
    blind: bool
    """Almost nobody in the band goes untreated, so decay there cannot be seen."""


class TreatedInterval(Output):
    """Treatment in one interval of prediction time. The lists follow the order of the monitor's `bands`."""

    start: datetime
    """Where the interval starts."""
    end: datetime
    """Where it ends, not included."""
    episodes: list[int | None]
    """The episodes in each band, treated or not; null below `min_cell`."""
    share_treated: list[float | None]
    """The share of them that was treated; null below `min_cell`."""


class SubgroupCounts(Output):
    """A subgroup's monitored episodes in the current period, after the baseline."""

    name: str
    """The subgroup's name."""
    episodes: int | None
    """How many there are. This and the next two are null below `min_cell`."""
    observed: int | None
    """How many had the outcome."""
    predicted: float | None
    """How many the model predicted."""
    days_at_risk: float | None = None
    """Under continuous follow-up, the patient-days charted."""


class PeriodSummary(Output):
    """A period that is over."""

    period: int
    """Its number."""
    ended: Literal["quiet", "alarmed", "restarted", "failed"]
    """It ran its length quietly, had an alarm, was cut short by a restart, or stopped on an error."""
    start: datetime | None
    """The prediction time of its first episode after the baseline; null if it had none."""
    end: datetime | None
    """The prediction time of its last."""
    episodes: int
    """Its monitored episodes after the baseline."""
    observed: int | None
    """How many had the outcome; null below `min_cell` episodes."""
    predicted: float | None
    """How many the model predicted; null below `min_cell` episodes."""
    days_at_risk: float | None = None
    """Under continuous follow-up, the patient-days charted; null below `min_cell` episodes."""


GapCause = Literal[
    "late_start",
    "retention",
    "declared",
    "silence",
    "retired",
    "remade",
    "truncated",
    "rekeyed",
    "ended_early",
    "hole",
]


class FeedGap(Output):
    """A stretch in which a feed may be incomplete. Its episodes have the fate `uncovered`."""

    feed: str
    """The feed."""
    cause: GapCause
    """Why it may be incomplete."""
    start: datetime | None
    """Episodes that open after this are left out; null for all from the first."""
    end: datetime
    """Those that open after this count again."""
    message: str
    """The same in a sentence."""


class MonitorStatus(Output):
    """A monitor as it stands, in `replay --json`, `status --json` and `/api/monitors`."""

    name: str
    """The monitor's name."""
    model: str
    """The model that it watches."""
    state: Literal["baseline", "monitoring", "alarmed", "failed"]
    """`alarmed` and `failed` last until a restart."""
    period: int
    """The current period, counted from 1."""
    positives: int
    """Monitored episodes with the outcome, in all periods."""
    predicted: float = 0
    """What `positives` would be if the model were right: the sum of its risks, or of its labels."""
    days_at_risk: float | None = None
    """Under continuous follow-up, the patient-days followed untreated, in all periods."""
    episodes: dict[str, int]
    """Episodes by fate, in all periods. Every fate is listed."""
    time: datetime | None = None
    """The prediction time of the newest closed episode or, under continuous follow-up, the batch's end."""
    baseline: Stage = Stage(episodes=0, planned=0)
    """The current period's baseline."""
    horizon: Stage = Stage(episodes=0, planned=0)
    """The current period, after its baseline."""
    waiting: str | None = None
    """Why the monitor is not charting although it has not failed; null if it is, or is simply filling up."""
    error: str | None = None
    """Why the monitor failed. One that fails while its calibration alarm is raised may stay `alarmed`."""
    latest: list[ChartPoint]
    """The newest point of each chart in this period."""
    chart: list[ChartPoint] = []
    """The chart's points, oldest first."""
    alarms: list[Alarm]
    """Every calibration alarm, oldest first. In the state `alarmed`, the last is the one that is raised."""
    comparison: Comparison | None = None
    """Calibration before and after; null until the monitor has episodes."""
    subgroups: list[SubgroupCounts] = []
    """The configured subgroups."""
    bands: list[RiskBand] = []
    """The risk bands that have had patients, by rising risk."""
    treated: list[TreatedInterval] = []
    """The share treated over time, oldest first: at most 24 intervals, which widen as history grows."""
    periods: list[PeriodSummary] = []
    """Earlier periods, oldest first: the last 100 at most."""
    warnings: list[Notice] = []
    """What weakens the monitor now."""
    gaps: list[FeedGap] = []
    """Where episodes are left out because a feed may be incomplete, oldest first."""
    history: list[Action] = []
    """What operators did, oldest first."""
    verdict: Verdict | None = None
    """What a reader should know first."""
    levels: list[Levels] = []
    """Observed against predicted: for all patients, and then for each subgroup."""
    no_level: str | None = None
    """Why the untreated cannot show whether the model's risks are right, if they cannot."""
    measures: list[Measures] = []
    """Empty without a `threshold`."""
    scores: list[ScoreInterval] = []
    """The scores' volume and percentiles: two years by week, or by day while there are at most 120."""
    versions: list[VersionChange] = []
    """The last 20 changes of `model_version` in that time."""

    @property
    def raised_alarm(self) -> Alarm | None:
        """The calibration alarm that is raised now. Earlier ones were closed by restarts."""
        return self.alarms[-1] if self.state == "alarmed" and self.alarms else None

    @property
    def other_warnings(self) -> list[Notice]:
        """The warnings that the verdict has not said already."""
        return [notice for notice in self.warnings if not notice.in_verdict]


class Status(Output):
    """Every monitor."""

    monitors: list[MonitorStatus]
    """In the order of the configuration."""


class ReplayStatus(Status):
    """What `replay` gives."""

    account: Account
    """What became of the files' rows."""
