"""Writes a monitor's state as a checkpoint, and reads one back."""

from dataclasses import asdict

from pydantic import TypeAdapter

from calwatch.config import MonitorConfig
from calwatch.episodes.fates import Fate
from calwatch.events.alarms import Alarm
from calwatch.events.status import ChartPoint, PeriodSummary
from calwatch.findings.fixes import Fix
from calwatch.findings.holes import Hole
from calwatch.findings.sizes import AlarmEnd, AlarmLevels
from calwatch.monitoring.biases.screen import HeldChange
from calwatch.monitoring.charting import Charting, charting_of
from calwatch.monitoring.checkpoint.upgrades import open_checkpoint
from calwatch.monitoring.encoding import Encoding
from calwatch.monitoring.memory.daily import DailyFates
from calwatch.monitoring.memory.recent import Recent, RecentRows
from calwatch.monitoring.memory.uncharted import Uncharted
from calwatch.monitoring.observations import covariate_keys
from calwatch.monitoring.requirements import Requirements
from calwatch.monitoring.state import ClosedAlarm, MonitorState, Totals, empty_memories
from calwatch.storage import Arrays, Header, nest, pack, part

# A change in any of these keys of a monitor means that its chart cannot go on.
_CHART_KEYS = {"chart", "covariates", "subgroups", "subgroup_by"}
# A change in any of these means that the episodes which it remembers are no longer its own.
_EPISODE_KEYS = {
    "model",
    "version",
    "where",
    "follow_up",
    "treatment",
    "outcome",
    "join_on",
    "training_share",
}
_HOLE = TypeAdapter(Hole)


def pack_state(state: MonitorState) -> bytes:
    """Return the checkpoint. The names in it are part of the stored format: see `upgrades.py`."""
    totals = state.totals
    recent, uncharted = totals.memories()
    cycle, cycle_arrays = state.cycle.save() if state.cycle else (None, {})
    arrays = nest("cycle", cycle_arrays)
    arrays |= nest("recent", recent.rows.save())
    arrays |= nest("uncharted", uncharted.save())
    arrays |= nest("daily", vars(totals.daily))
    if state.pending:
        arrays |= nest("held", state.pending[0].concat(state.pending).save())
    if state.newcomers:
        arrays |= nest("newcomers", state.newcomers.save())
    if state.strays is not None:
        arrays["strays"] = state.strays
    header = {
        "config": state.config.model_dump(mode="json"),
        "fates": totals.fates,
        "positives": totals.positives,
        "predicted": totals.predicted,
        "at_risk": totals.at_risk,
        "marks": state.marks.hex(),
        "newest": totals.newest,
        "forgotten": recent.forgotten,
        "alarm_stands": totals.alarm_stands,
        "sizes_at_restarts": {
            alarm_id: size.model_dump(mode="json") for alarm_id, size in totals.sizes_at_restarts.items()
        },
        "alarm_ends": totals.alarm_ends,
        "closed": totals.closed,
        "holes": [asdict(hole) for hole in totals.holes],
        "explained": {alarm_id: asdict(hole) for alarm_id, hole in totals.explained.items()},
        "fixes": totals.fixes,
        "alarms": [alarm.model_dump(mode="json") for alarm in totals.alarms],
        "periods": [period.model_dump(mode="json") for period in totals.periods],
        "former": totals.former and asdict(totals.former),
        "started_under": state.started_under.model_dump(mode="json"),
        "since": state.since,
        "began": state.began,
        "encoding": state.encoding and asdict(state.encoding),
        "cycle": cycle,
        "error": state.error,
        "latest": [point.model_dump(mode="json") for point in state.latest],
        "misfit": state.misfit,
        "held_change": state.held_change and state.held_change.model_dump(mode="json"),
        "mixed_at": state.mixed_at,
        "mixed": state.mixed,
    }
    return pack(header, arrays)


def unpack_state(data: bytes, config: MonitorConfig) -> MonitorState:
    """Open a checkpoint of this or any earlier format, under any configuration."""
    header, arrays = open_checkpoint(data, config.name)
    started = MonitorConfig.model_validate(header["started_under"])
    charting = charting_of(started)
    pending = part("held", arrays)
    newcomers = part("newcomers", arrays)
    return MonitorState(
        config,
        _load_totals(header, arrays, config),
        started_under=config if _agree(started, config, _CHART_KEYS) else started,
        since=header["since"],
        began=header["began"],
        pending=[charting.observations.load(pending)] if pending else [],
        encoding=header["encoding"] and Encoding.load(header["encoding"]),
        cycle=header["cycle"] and charting.pacing.load_cycle(header["cycle"], part("cycle", arrays)),
        error=header["error"],
        latest=[ChartPoint.model_validate(point) for point in header["latest"]],
        strays=arrays.get("strays"),
        marks=bytes.fromhex(header["marks"]),
        misfit=header["misfit"],
        newcomers=charting.observations.load(newcomers) if newcomers else None,
        held_change=header["held_change"] and HeldChange.model_validate(header["held_change"]),
        mixed_at=header["mixed_at"],
        mixed=header["mixed"],
    )


def _load_totals(header: Header, arrays: Arrays, config: MonitorConfig) -> Totals:
    """Read a checkpoint's totals. Remembered episodes are dropped if `config` would not have made them."""
    saved = MonitorConfig.model_validate(header["config"])
    charting = charting_of(config)
    former = None
    if _agree(saved, config, _EPISODE_KEYS) and covariate_keys(saved) == charting.keys:
        recent, uncharted = _load_memories(header, arrays, charting)
        if header["former"]:
            former = Requirements(tuple(header["former"]["numeric"]), header["former"]["labels"])
    else:
        recent, uncharted = empty_memories(charting, header["newest"])
    return Totals(
        recent,
        uncharted,
        daily=DailyFates(**part("daily", arrays)),
        fates={fate.name: header["fates"].get(fate.name, 0) for fate in Fate},
        positives=header["positives"],
        predicted=header["predicted"],
        at_risk=header["at_risk"],
        newest=header["newest"],
        sizes_at_restarts={
            alarm_id: AlarmLevels.model_validate(size)
            for alarm_id, size in header["sizes_at_restarts"].items()
        },
        alarm_ends={alarm_id: AlarmEnd(*end) for alarm_id, end in header["alarm_ends"].items()},
        closed=ClosedAlarm(*header["closed"]) if header.get("closed") else None,
        holes=[_HOLE.validate_python(hole) for hole in header["holes"]],
        explained={alarm_id: _HOLE.validate_python(hole) for alarm_id, hole in header["explained"].items()},
        # Formats before 12 have none.
        fixes=[Fix(*fix) for fix in header.get("fixes", [])],
        alarms=[Alarm.model_validate(alarm) for alarm in header["alarms"]],
        periods=[PeriodSummary.model_validate(period) for period in header["periods"]],
        alarm_stands=header["alarm_stands"],
        former=former,
    )


def _load_memories(header: Header, arrays: Arrays, charting: Charting) -> tuple[Recent, Uncharted]:
    """Read a checkpoint's remembered rows. The uncharted ones may be missing from it."""
    recent = RecentRows(charting.observations.load(part("recent", arrays)), header["forgotten"])
    episodes = part("uncharted", arrays)
    uncharted = charting.fated.load(episodes) if episodes else charting.fated.none(charting.keys)
    return charting.pacing.recent(recent), Uncharted(uncharted, charting.pacing.most_uncharted)


def _agree(old: MonitorConfig, new: MonitorConfig, keys: set[str]) -> bool:
    """Say whether two configurations have the same values for these keys."""
    return old.model_dump(include=keys) == new.model_dump(include=keys)
