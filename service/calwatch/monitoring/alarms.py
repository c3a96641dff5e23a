"""Alarms that explain themselves."""

import hashlib
from dataclasses import dataclass
from datetime import datetime, tzinfo

from calwatch.charts.calibration.describe import expected_outcomes, fit_line
from calwatch.charts.life_cycle import LifeCycle
from calwatch.charts.sample import Sample
from calwatch.config import ChartSettings, MonitorConfig
from calwatch.events.alarms import Alarm, Calibration, ServiceAlarm, alarm_id
from calwatch.events.course import exposure_of
from calwatch.events.times import from_micros
from calwatch.monitoring.figures import Figures

_MISTIMED = (
    " Its fixed follow-up does not suit when these patients are treated, which alone can raise an alarm: "
    "see the warning treatment_timing."
)


@dataclass(frozen=True)
class Reporter:
    """`zone` is that of the date in an alarm's summary."""

    config: MonitorConfig
    zone: tzinfo
    min_cell: int

    def alarm(self, cycle: LifeCycle, period: int, n: int, time: datetime, *, mistimed: bool) -> Alarm:
        """The alarm that the life cycle's last batch raised. `period` and `n` count through restarts."""
        config, settings, fired, rows, change = (
            self.config,
            cycle.settings,
            cycle.alarm,
            cycle.episodes,
            cycle.change,
        )
        assert fired and rows and change is not None
        figures = Figures(config.outcome.window, settings.prediction == "label", self.min_cell)
        before, after = rows[:change].within(fired.subgroup), rows[change:].within(fired.subgroup)
        # Times and outcomes tell two sites apart. Floats stay out: their last digits vary with the machine.
        ends = rows[exposure_of(rows.course) == 0]
        data = hashlib.sha256(ends.time.astype("<i8").tobytes() + ends.outcome.astype(bool).tobytes())
        alarm = Alarm(
            alarm_id=alarm_id("calibration", config.name, config.model, period, n, data.hexdigest()),
            monitor=config.name,
            model=config.model,
            period=period,
            n=n,
            time=time,
            chart=fired.chart,
            statistic=fired.statistic,
            limit=fired.limit,
            change_time=from_micros(rows.time[change]),
            summary="",
            subgroup=None if fired.subgroup is None else config.subgroups[fired.subgroup].name,
            before=_known(settings) or _fitted(before, figures),
            after=_fitted(after, figures),
        )
        if counts := figures.counts(after):
            since = expected_outcomes(settings, rows, before=change)[change:]
            since = since if fired.subgroup is None else since[rows.subgroups[change:, fired.subgroup]]
            alarm = alarm.model_copy(update={**counts, "expected": round(float(since.sum()), 3)})
        return alarm.model_copy(update={"summary": _sentence(alarm, self.zone) + _MISTIMED * mistimed})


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


def _fitted(rows: Sample, figures: Figures) -> Calibration:
    if rows.episodes < figures.min_cell or (rows.exposure is not None and not rows.exposure.any()):
        return Calibration()
    if figures.labels:
        rates = {point.risk: point.rate for point in figures.curve(rows)}
        negative = round(1 - rates[0], 6) if 0 in rates else None
        return Calibration(positive_predictive_value=rates.get(1), negative_predictive_value=negative)
    line = fit_line(rows)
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
        if alarm.days_at_risk is None:
            text += f"since then {alarm.observed:,} of {alarm.episodes:,} untreated patients had the outcome"
        else:
            days = f"{alarm.days_at_risk:,.0f} untreated patient-days"
            text += f"since then {alarm.observed:,} had the outcome in {days}"
        text += f" against {expected} expected"
    moves = []
    for (name, old), (_, new) in zip(alarm.before, alarm.after, strict=True):
        if old is not None and new is not None:
            form = "z.2f" if name in ("intercept", "slope") else ".0%"
            moves.append(f"{name.replace('_', ' ')} from {old:{form}} to {new:{form}}")
    if moves:
        text += f", moving the {' and the '.join(moves)}"
    return f"{text} (estimates taken at an alarm overstate the change)."
