"""All that a running monitor remembers, and its checkpoint."""

from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from calwatch.charts.calibration.design import are_labels
from calwatch.charts.life_cycle import LifeCycle
from calwatch.charts.timed_life_cycle import TimedLifeCycle
from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.alarms import Alarm
from calwatch.events.status import ChartPoint, PeriodSummary
from calwatch.events.times import LONG_AGO, NEVER
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.figures import Figures
from calwatch.monitoring.memory.daily import DailyFates
from calwatch.monitoring.memory.treated import TreatedShares
from calwatch.monitoring.memory.uncharted import Fated, Uncharted
from calwatch.monitoring.observations import Observations, Recent, covariate_keys
from calwatch.monitoring.requirements import Requirements
from calwatch.monitoring.upgrades import open_checkpoint
from calwatch.storage import nest, pack, part

RISK_UNIT = 2**32
"""Risks are summed as whole numbers of this part of 1, because a sum of floats depends on its grouping."""

_CHART_KEYS = {"chart", "covariates", "subgroups", "subgroup_by"}
_EPISODE_KEYS = {"model", "where", "follow_up", "treatment", "outcome", "join_on", "training_share"}


@dataclass
class Totals:
    """What lasts through restarts."""

    recent: Recent
    uncharted: Uncharted
    daily: DailyFates = field(default_factory=DailyFates)
    fates: dict[str, int] = field(default_factory=lambda: {fate.name: 0 for fate in Fate})
    positives: int = 0
    predicted: int = 0
    """In `RISK_UNIT`s."""
    at_risk: int = 0
    """Under continuous follow-up, the time at risk in seconds."""
    newest: int = LONG_AGO
    """The time of the newest closed episode."""
    treated: TreatedShares = field(default_factory=TreatedShares)
    alarms: list[Alarm] = field(default_factory=list)
    periods: list[PeriodSummary] = field(default_factory=list)
    alarm_stands: bool = False
    """The last alarm outlived a change of settings, and nobody has closed it."""
    former: Requirements | None = None
    """Those of the last chart before a restart, so that `explain` still knows what it refused."""


@dataclass
class MonitorState:
    """A restart keeps `totals` and begins the rest anew. Where the chart stands is for `cycle` to say."""

    config: MonitorConfig
    totals: Totals
    started_under: MonitorConfig
    """The configuration that the chart was started under."""
    since: int = LONG_AGO
    """Episodes before this time are only counted."""
    held: list[Observations] = field(default_factory=list)
    """Observations that do not yet make up a step."""
    encoding: Encoding | None = None
    cycle: LifeCycle | None = None
    """It begins when the encoding is settled."""
    error: str | None = None
    latest: list[ChartPoint] = field(default_factory=list)
    strays: NDArray[np.bool_] | None = None
    """For the latest charted episodes and each covariate, whether its category went with the reference."""
    marks: bytes = b""
    """Those of the latest charted episodes."""
    misfit: bool = False
    mixed_at: int | None = None
    """The time of the latest label among risks, or risk among labels."""

    @classmethod
    def new(cls, config: MonitorConfig) -> Self:
        return cls(config, Totals(Recent(config, None, LONG_AGO), Uncharted(config)), config)

    @property
    def period(self) -> int:
        """The current period's number, which counts on through restarts."""
        return self.totals.periods[-1].period + 1 if self.totals.periods else 1

    @property
    def stopped(self) -> bool:
        """Episodes are only counted until a restart."""
        return self.error is not None or (self.cycle is not None and self.cycle.is_over)

    @property
    def requirements(self) -> Requirements:
        return self.encoding.requirements if self.encoding else Requirements.of(self.started_under)

    @property
    def grouped(self) -> MonitorConfig:
        """`started_under`, with the subgroups that its baseline has given for `subgroup_by`."""
        return self.encoding.grouped(self.started_under) if self.encoding else self.started_under

    @property
    def outdated(self) -> bool:
        """The chart cannot go on under `config`."""
        return self.started_under is not self.config

    @property
    def start(self) -> int | None:
        """The time of the baseline's first row."""
        rows = (self.cycle and self.cycle.episodes) or (self.held[0] if self.held else None)
        return int(rows.time[0]) if rows else None

    @property
    def split(self) -> int:
        """The time of the alarm's change or, with no alarm, of the first row after the baseline."""
        cycle = self.cycle
        if not (cycle and cycle.episodes) or cycle.baseline is None:
            return NEVER
        row = cycle.baseline if cycle.change is None else cycle.change
        return int(cycle.episodes.time[row] if row < len(cycle.episodes) else cycle.episodes.time[-1] + 1)

    @property
    def has_labels(self) -> bool:
        """Until the baseline has settled it, by the episodes so far."""
        if self.encoding or not self.held:
            return bool(self.encoding and self.encoding.labels)
        held = Observations.concat(self.held)
        return are_labels(self.started_under.counted_chart, held.risk, held.is_label)

    def figures(self, min_cell: int) -> Figures:
        return Figures(
            self.started_under.outcome.window, bool(self.encoding and self.encoding.labels), min_cell
        )

    def to_bytes(self) -> bytes:
        totals = self.totals
        recent, forgotten = totals.recent.state()
        cycle, arrays = self.cycle.save() if self.cycle else (None, {})
        uncharted, uncharted_forgotten = totals.uncharted.state(forgotten)
        arrays = nest("cycle", arrays) | nest("recent", recent.save()) | nest("uncharted", uncharted.save())
        arrays |= nest("daily", vars(totals.daily))
        if self.held:
            arrays |= nest("held", Observations.concat(self.held).save())
        if self.strays is not None:
            arrays["strays"] = self.strays
        header = {
            "config": self.config.model_dump(mode="json"),
            "fates": totals.fates,
            "positives": totals.positives,
            "predicted": totals.predicted,
            "at_risk": totals.at_risk,
            "marks": self.marks.hex(),
            "newest": totals.newest,
            "forgotten": forgotten,
            "uncharted_forgotten": uncharted_forgotten,
            "alarm_stands": totals.alarm_stands,
            "treated": totals.treated.save(),
            "alarms": [alarm.model_dump(mode="json") for alarm in totals.alarms],
            "periods": [period.model_dump(mode="json") for period in totals.periods],
            "former": totals.former and asdict(totals.former),
            "started_under": self.started_under.model_dump(mode="json"),
            "since": self.since,
            "encoding": self.encoding and asdict(self.encoding),
            "cycle": cycle,
            "error": self.error,
            "latest": [point.model_dump(mode="json") for point in self.latest],
            "misfit": self.misfit,
            "mixed_at": self.mixed_at,
        }
        return pack(header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, config: MonitorConfig) -> Self:
        """A checkpoint of this or any earlier format, under any configuration."""
        header, arrays = open_checkpoint(data, config.name)
        saved, started = (MonitorConfig.model_validate(header[key]) for key in ("config", "started_under"))
        if _agree(saved, config, _EPISODE_KEYS) and covariate_keys(saved) == covariate_keys(config):
            recent = Recent(config, Observations.load(part("recent", arrays)), header["forgotten"])
            kept = Fated.load(stored) if (stored := part("uncharted", arrays)) else None
            uncharted = Uncharted(config, kept, header["uncharted_forgotten"])
            former = header["former"] and Requirements(
                tuple(header["former"]["numeric"]), header["former"]["labels"]
            )
        else:
            recent, former = Recent(config, None, header["newest"]), None
            uncharted = Uncharted(config, None, header["newest"])
        totals = Totals(
            recent,
            uncharted,
            DailyFates(**part("daily", arrays)),
            alarm_stands=header["alarm_stands"],
            fates={fate.name: header["fates"].get(fate.name, 0) for fate in Fate},
            former=former,
            positives=header["positives"],
            predicted=header["predicted"],
            at_risk=header["at_risk"],
            newest=header["newest"],
            treated=TreatedShares.load(header["treated"]),
            alarms=[Alarm.model_validate(alarm) for alarm in header["alarms"]],
            periods=[PeriodSummary.model_validate(period) for period in header["periods"]],
        )
        return cls(
            config,
            totals,
            started_under=config if _agree(started, config, _CHART_KEYS) else started,
            since=header["since"],
            held=[Observations.load(held)] if (held := part("held", arrays)) else [],
            encoding=header["encoding"] and Encoding.load(header["encoding"]),
            cycle=header["cycle"]
            and (TimedLifeCycle if started.batch_length else LifeCycle).load(
                header["cycle"], part("cycle", arrays)
            ),
            error=header["error"],
            latest=[ChartPoint.model_validate(point) for point in header["latest"]],
            strays=arrays.get("strays"),
            marks=bytes.fromhex(header["marks"]),
            misfit=header["misfit"],
            mixed_at=header["mixed_at"],
        )


def _agree(old: MonitorConfig, new: MonitorConfig, keys: set[str]) -> bool:
    return old.model_dump(include=keys) == new.model_dump(include=keys)
