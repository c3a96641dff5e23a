"""What `replay`, `status` and `/api/monitors` say about a monitor.

Under continuous follow-up an episode is counted when its follow-up stops, prediction times are those of the
moments at risk, and what a model predicted is what its scores imply if the hazard is even over their window.
"""

from datetime import datetime
from typing import Literal

from calwatch.events.account import Account
from calwatch.events.alarm_steps import CALWATCH
from calwatch.events.alarms import Alarm
from calwatch.events.assessment import (
    AlarmSize,
    Drift,
    Levels,
    Measures,
    Ranking,
    ScoreInterval,
    Unmeasured,
    Verdict,
    VersionChange,
    VersionLevel,
)
from calwatch.events.diagnosis import Diagnosis
from calwatch.events.output import Output
from calwatch.events.proof.recovery import Recovery


class ChartPoint(Output):
    """One chart's statistic and limit after one batch."""

    n: int
    """The number of monitored episodes so far, including those of baselines and earlier periods."""
    time: datetime
    """The prediction time of the nth episode or, under continuous follow-up, the end of the batch."""
    chart: str
    """The chart's name."""
    statistic: float
    """The evidence of a change."""
    limit: float | None
    """An alarm fires when the statistic is above this. It is null while too little of alpha has been spent to
    set one."""
    period: int
    """The period, counted from 1."""


class Notice(Output):
    """Something that weakens a monitor, short of an alarm."""

    kind: str
    """A stable word, such as `blind_spot` or `curve_misfit`. A kind may occur more than once."""
    message: str
    """What is wrong and what to do about it."""
    in_verdict: bool = False
    """Whether the verdict already says this, so that a page which shows the verdict can leave it out."""


class Action(Output):
    """What an operator did, or what calwatch itself did about a hole in a feed or a new version."""

    action: Literal["ack", "dismiss", "restart", "fill", "mend", "rekey", "configure", "accept"]
    """The command, or `configure` for a worker that started with other settings. It is `accept` where
    calwatch took a version that mended the calibration as the chart's new normal."""
    at: datetime
    """When the command was given, by the wall clock. For calwatch's own actions it is the event time at
    which the hole or the fix was found."""
    by: str
    """Who gave the command."""
    note: str = ""
    """The note that was given with the command, or why `mend` closed an alarm."""
    alarm_id: str | None = None
    """The alarm that was acknowledged or that `mend` closed, or else the calibration alarm that was
    raised at the time."""
    since: datetime | None = None
    """For a restart, the prediction time from which the new baseline is taken. For `accept`, about when
    the version took over."""
    changes: list[str] = []
    """The settings that changed, each with its old and new value. A restart that changes any leaves a raised
    alarm raised."""

    @property
    def is_for_a_hole(self) -> bool:
        """Whether it is calwatch's own dismissal of an alarm."""
        return self.action == "dismiss" and self.by == CALWATCH


class Stage(Output):
    """How far a baseline or a period has come."""

    episodes: int
    """The number of monitored episodes in it so far. A baseline that is waiting can run past `planned`."""
    planned: int
    """The configured `baseline` or `horizon`; 0 for the baseline of a known calibration. For a stage that is
    a stretch of time, the episodes that it will hold at its rate so far."""
    days: float | None = None
    """The days of event time that it has lasted so far, or null for a stage that counts episodes. In a
    calendar chart's baseline, a silence counts for at most a third of `planned_days`."""
    planned_days: float | None = None
    """Its planned length in days, or null for a stage that counts episodes."""


class CurveBin(Output):
    """A point of a calibration curve: at least `min_cell` episodes of similar risk."""

    episodes: int
    """Monitored episodes in the bin or, under continuous follow-up, its time at risk in outcome windows."""
    risk: float
    """The mean predicted risk in the bin, which is 0 or 1 for a classifier."""
    rate: float
    """The share of the bin's episodes that had the outcome or, under continuous follow-up, the risk over one
    window at the bin's observed hazard."""


class Stretch(Output):
    """A run of consecutive monitored episodes."""

    start: datetime
    """The prediction time of the first episode."""
    end: datetime
    """The prediction time of the last episode."""
    episodes: int
    """The number of episodes."""
    observed: int
    """How many of the episodes had the outcome."""
    predicted: float
    """How many outcomes the model predicted: the sum of its risks, or the number that it labelled 1."""
    curve: list[CurveBin]
    """The calibration curve, by rising risk."""
    days_at_risk: float | None = None
    """Under continuous follow-up, the patient-days charted, those before a treatment included."""
    versions: list[str] = []
    """The `model_version`s that scored the episodes. It is empty unless the model has had several."""


class Comparison(Output):
    """Calibration on the two sides of a point in this period. The sides are those of `levels`."""

    split: Literal["change", "baseline"]
    """Where the two sides meet: at the raised alarm's estimated change or, with no alarm, at the end of the
    baseline."""
    subgroup: str | None
    """The alarm's subgroup, to which both sides are then confined."""
    before: Stretch | None
    """The episodes from the last restart to the split. It is null if they are fewer than `min_cell`."""
    after: Stretch | None
    """The episodes from the split on. It is null if they are fewer than `min_cell`."""


class RiskBand(Output):
    """A range of predicted risk, and how often its recent patients were treated."""

    name: str
    """The band's name, such as `20-40%`, or `label 1` for a classifier."""
    lower: float
    """The lowest risk in the band, or the label."""
    upper: float
    """The risk at which the next band starts, or the label."""
    episodes: int | None
    """Recent episodes in the band, treated or not; null below `min_cell`."""
    share_treated: float | None
    """The share of the band's recent episodes that was treated; null below `min_cell` episodes."""
    blind: bool
    """Whether almost nobody in the band goes untreated, so that decay there cannot be seen."""


class TreatedInterval(Output):
    """Treatment in one interval of prediction time. The lists follow the order of the monitor's `bands`."""

    start: datetime
    """Where the interval starts."""
    end: datetime
    """Where the interval ends. That time itself is not in it."""
    episodes: list[int | None]
    """The episodes in each band, treated or not; null below `min_cell`."""
    share_treated: list[float | None]
    """The share of each band's episodes that was treated; null below `min_cell` episodes."""


class SubgroupCounts(Output):
    """A subgroup's monitored episodes in the current period, after the baseline."""

    name: str
    """The subgroup's name."""
    episodes: int | None
    """The number of episodes. If they are fewer than `min_cell`, this is null, as are `observed` and
    `predicted`."""
    observed: int | None
    """How many of the episodes had the outcome."""
    predicted: float | None
    """How many outcomes the model predicted."""
    days_at_risk: float | None = None
    """Under continuous follow-up, the patient-days charted."""


class PeriodSummary(Output):
    """A period that is over. A calendar chart's periods are each 365 days after its baseline."""

    period: int
    """The period's number, counted from 1."""
    ended: Literal["quiet", "alarmed", "dismissed", "restarted", "failed"]
    """How it ended: it ran its length quietly, had an alarm, had one that was dismissed, was cut short by a
    restart, or stopped on an error. A calendar chart's year is `alarmed` if an alarm was raised in it, or
    still stood at its end."""
    start: datetime | None
    """The prediction time of its first episode after the baseline; null if it had none."""
    end: datetime | None
    """The prediction time of its last episode; null if it had none after the baseline."""
    episodes: int
    """The number of its monitored episodes after the baseline."""
    observed: int | None
    """How many of those episodes had the outcome; null below `min_cell` episodes."""
    predicted: float | None
    """How many outcomes the model predicted; null below `min_cell` episodes."""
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
    "rejected",
    "dropped",
    "placeholder",
    "unmatched",
    "late",
    "code_stopped",
    "thinned",
    "not_begun",
]


class FeedGap(Output):
    """A stretch in which a feed may be incomplete. Its episodes have the fate `uncovered`."""

    feed: str
    """The feed that may be incomplete."""
    cause: GapCause
    """Why the feed may be incomplete."""
    start: datetime | None
    """Episodes that open after this time are left out. It is null if all are, from the first."""
    end: datetime
    """Episodes that open after this time count again."""
    began: datetime | None = None
    """If its hole was found only after some of its episodes had been charted, when the first of those opened.
    From then to `start`, the figures may lack records."""
    message: str
    """The gap and its cause, in a sentence."""


class MonitorStatus(Output):
    """A monitor as it stands, in `replay --json`, `status --json` and `/api/monitors`."""

    name: str
    """The monitor's name."""
    model: str
    """The model that it watches."""
    state: Literal["baseline", "monitoring", "alarmed", "failed"]
    """`baseline` until the chart starts, and then `monitoring`. `alarmed` lasts until a dismissal or a
    restart, and `failed` until a restart."""
    period: int
    """The current period, counted from 1."""
    positives: int
    """The number of monitored episodes that had the outcome, in all periods."""
    predicted: float = 0
    """What `positives` would be if the model were right: the sum of its risks, or of its labels."""
    days_at_risk: float | None = None
    """Under continuous follow-up, the patient-days followed untreated, in all periods."""
    episodes: dict[str, int]
    """The number of episodes with each fate, in all periods. Every fate is listed."""
    time: datetime | None = None
    """The prediction time of the newest closed episode or, under continuous follow-up, the batch's end."""
    baseline: Stage = Stage(episodes=0, planned=0)
    """How far the current period's baseline has come. A calendar chart keeps one for all its periods."""
    horizon: Stage = Stage(episodes=0, planned=0)
    """How far the current period has come, without its baseline."""
    waiting: str | None = None
    """Why the monitor is not charting, although it has not failed. It is null if the monitor is charting, or
    is simply filling its baseline."""
    error: str | None = None
    """Why the monitor failed. One that fails while its calibration alarm is raised may stay `alarmed`."""
    latest: list[ChartPoint]
    """The newest point of each chart in this period."""
    chart: list[ChartPoint] = []
    """The chart's points, oldest first."""
    alarms: list[Alarm]
    """Every calibration alarm, oldest first. In the state `alarmed`, the last is the one that is raised."""
    alarm_sizes: list[AlarmSize] = []
    """The size of each of the `alarms`, in the same order."""
    coincided: list[str] = []
    """What else moved around the raised alarm's change. Unlike its record's, this takes in later days."""
    diagnosis: Diagnosis | None = None
    """What goes with the raised alarm's change or, with no alarm, with the latest warning `features_shifted`.
    It is null if there is neither. Unlike the alarm's record, it takes in later episodes."""
    comparison: Comparison | None = None
    """Calibration before and after the raised alarm's change or, with no alarm, the end of the baseline. It
    is null until the monitor has episodes."""
    subgroups: list[SubgroupCounts] = []
    """What the chart has taken of each of its subgroups in the current period, after its baseline."""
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
    """The most important thing that is known of the monitor now, which a reader should see first."""
    levels: list[Levels] = []
    """Observed against predicted outcomes: first for all patients, and then for each subgroup."""
    coarse_times: Literal["dates_alone", "whole_hours"] | None = None
    """How coarse the latest treatments' or onsets' times are, where that can bias continuous follow-up."""
    ranking: Ranking | None = None
    """The slope and the AUC of the last twelve months. It is null if neither can be judged."""
    drift: Drift | None = None
    """The levels behind the warning `drifted`. It is null unless the level has drifted."""
    by_version: list[VersionLevel] = []
    """The level of each of the last 20 versions, oldest first. It is empty unless there have been several."""
    recovery: Recovery | None = None
    """Whether the model is right since a new version or a closed alarm. It is null if there was neither."""
    unlisted_groups: int = 0
    """How many values of `subgroup_by` have patients but no `levels`, because they have fewer than `min_cell`
    episodes or are not among the commonest 100."""
    assessed_through: datetime | None = None
    """The `time` at which the figures about patients were worked out. In the service it can lag a little."""
    no_level: str | None = None
    """Why the untreated patients cannot show whether the model's risks are right. It is null if they can."""
    measures: list[Measures] = []
    """What alerting at the monitor's `threshold` would achieve if nobody were treated. It is empty if no
    threshold is set."""
    unmeasured: list[Unmeasured] = []
    """The groups that are missing from `measures` because hardly any of their patients are flagged, or nearly
    all are."""
    scores: list[ScoreInterval] = []
    """The volume and percentiles of the model's scores, for up to two years. They are given by day while
    there are at most 120 days, and after that by week."""
    versions: list[VersionChange] = []
    """The last 20 changes of `model_version` in the time that `scores` covers."""

    @property
    def raised_alarm(self) -> Alarm | None:
        """The calibration alarm that is raised now. Earlier ones are all closed."""
        return self.alarms[-1] if self.state == "alarmed" and self.alarms else None

    @property
    def at_threshold(self) -> list[Measures | Unmeasured]:
        """All that is said of any group at the threshold."""
        return [*self.measures, *self.unmeasured]

    @property
    def recovery_sentence(self) -> str | None:
        """Whether the model is right now. While versions are mixed, their warning says all that is known."""
        if self.recovery is None or self.recovery.obstacle == "versions_mixed":
            return None
        return self.recovery.sentence

    @property
    def other_warnings(self) -> list[Notice]:
        """The warnings that the verdict has not said already."""
        return [notice for notice in self.warnings if not notice.in_verdict]


class Status(Output):
    """The status of every monitor."""

    monitors: list[MonitorStatus]
    """The monitors, in the order of the configuration."""


class ReplayStatus(Status):
    """What `replay` gives: the status of every monitor, and an account of the files."""

    account: Account
    """What became of the files' rows."""
