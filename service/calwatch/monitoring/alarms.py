"""Alarms that explain themselves."""

import hashlib
from datetime import tzinfo

from calwatch.charts.calibration.describe import expected_risk, fit_line
from calwatch.charts.life_cycle import LifeCycle
from calwatch.charts.sample import Sample
from calwatch.config import ChartSettings, MonitorConfig
from calwatch.events.alarms import Alarm, Calibration, ServiceAlarm, alarm_id
from calwatch.events.times import from_micros
from calwatch.monitoring.figures import curve


def calibration_alarm(
    config: MonitorConfig, cycle: LifeCycle, *, period: int, n: int, zone: tzinfo, min_cell: int
) -> Alarm:
    """The alarm that the life cycle's last episode raised. `period` and `n` count through restarts."""
    settings, fired, rows, change = cycle.settings, cycle.alarm, cycle.episodes, cycle.change
    assert fired and rows and change is not None
    labels = settings.prediction == "label"
    before, after = rows[:change].within(fired.subgroup), rows[change:].within(fired.subgroup)
    # Times and outcomes tell two sites apart. Floats stay out: their last digits vary with the machine.
    data = hashlib.sha256(rows.time.astype("<i8").tobytes() + rows.outcome.astype(bool).tobytes()).hexdigest()
    alarm = Alarm(
        alarm_id=alarm_id("calibration", config.name, config.model, period, n, data),
        monitor=config.name,
        model=config.model,
        period=period,
        n=n,
        time=from_micros(rows.time[-1]),
        chart=fired.chart,
        statistic=fired.statistic,
        limit=fired.limit,
        change_time=from_micros(rows.time[change]),
        summary="",
        subgroup=None if fired.subgroup is None else config.subgroups[fired.subgroup].name,
        before=_known(settings) or _fitted(before, labels, min_cell),
        after=_fitted(after, labels, min_cell),
    )
    if len(after) >= min_cell:
        risks = expected_risk(
            settings, rows.risk, rows.outcome, rows.covariates, rows.subgroups, before=change
        )
        since = (
            risks[change:]
            if fired.subgroup is None
            else risks[change:][rows.subgroups[change:, fired.subgroup]]
        )
        counts = {
            "episodes": len(after),
            "observed": int(after.outcome.sum()),
            "expected": round(float(since.sum()), 3),
            "predicted": round(float(after.risk.sum()), 3),
        }
        alarm = alarm.model_copy(update=counts)
    return alarm.model_copy(update={"summary": _sentence(alarm, zone)})


def failure_alarm(config: MonitorConfig, period: int, n: int, time: int, reason: str) -> ServiceAlarm:
    return ServiceAlarm(
        alarm_id=alarm_id("monitor_failed", config.name, config.model, period, n, time),
        kind="monitor_failed",
        monitor=config.name,
        time=from_micros(time),
        summary=f"{config.name}: model {config.model} is not being watched until the monitor is restarted, "
        f"because {reason}.",
    )


def _known(settings: ChartSettings) -> Calibration | None:
    """The configured line, unless covariates or labels make it another thing than the one fitted after."""
    known = settings.known
    if known is None or any(known.covariates) or settings.prediction == "label":
        return None
    return Calibration(intercept=known.intercept, slope=known.slope)


def _fitted(rows: Sample, labels: bool, min_cell: int) -> Calibration:
    if len(rows) < min_cell:
        return Calibration()
    if labels:
        rates = {point.risk: point.rate for point in curve(rows, labels, min_cell)}
        negative = round(1 - rates[0], 6) if 0 in rates else None
        return Calibration(positive_predictive_value=rates.get(1), negative_predictive_value=negative)
    line = fit_line(rows.risk, rows.outcome)
    assert line is not None, "there are episodes"
    return Calibration(
        intercept=round(line.intercept, 4), slope=None if line.slope is None else round(line.slope, 4)
    )


def _sentence(alarm: Alarm, zone: tzinfo) -> str:
    day = alarm.change_time.astimezone(zone)
    where = f" in subgroup {alarm.subgroup}" if alarm.subgroup else ""
    text = (
        f"{alarm.monitor}: the calibration of model {alarm.model} has changed{where}, "
        f"probably around {day.day} {day:%b %Y}; "
    )
    if alarm.expected is None:
        text += "too few untreated patients have come since to give figures"
    else:
        expected = f"{alarm.expected:,.{int(alarm.expected < 10)}f}"
        text += (
            f"since then {alarm.observed:,} of {alarm.episodes:,} untreated patients had the outcome "
            f"against {expected} expected"
        )
    moves = []
    for (name, old), (_, new) in zip(alarm.before, alarm.after, strict=True):
        if old is not None and new is not None:
            form = "z.2f" if name in ("intercept", "slope") else ".0%"
            moves.append(f"{name.replace('_', ' ')} from {old:{form}} to {new:{form}}")
    if moves:
        text += f", moving the {' and the '.join(moves)}"
    return f"{text} (estimates taken at an alarm overstate the change)."
