"""Prints monitors: as JSON, as a table with a verdict, or to an HTML report."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import click

from calwatch.cli.account_output import print_account
from calwatch.cli.tables import print_table
from calwatch.config import Config
from calwatch.errors import InputError
from calwatch.events.health import Health
from calwatch.events.status import MonitorStatus, ReplayStatus, Status
from calwatch.monitoring.verdicts.verdict import harm, other_warnings


def show(
    status: Status,
    config: Config,
    *,
    as_json: bool,
    report: Path | None,
    health: Health | None = None,
    as_of: datetime | None = None,
) -> None:
    if as_json:
        click.echo(status.model_dump_json())
        for monitor in status.monitors:
            for warning in monitor.warnings:
                click.echo(f"warning: {monitor.name}: {warning.message}", err=True)
            for gap in monitor.gaps:
                click.echo(f"gap: {monitor.name}: {gap.message}", err=True)
    else:
        _print_monitors(status)
        if health:
            _print_health(health)
        if isinstance(status, ReplayStatus):
            print_account(status.account, config.zone)
    for doubt in status.account.warnings if isinstance(status, ReplayStatus) else ():
        click.echo(f"warning: {doubt}", err=True)
    if report:
        from calwatch.web.report import render_report

        try:
            report.write_text(render_report(status, config, health=health, as_of=as_of), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{report}: cannot write the report: {error.strerror}") from None
        click.echo(f"wrote {report}", err=True)


def _print_monitors(status: Status) -> None:
    rows = []
    for monitor in status.monitors:
        counts = [monitor.episodes[fate] for fate in ("monitored", "treated", "open")]
        other = sum(monitor.episodes.values()) - sum(counts)
        # For time at risk that total is only a trend, and the verdict gives the level.
        predicted = round(monitor.predicted) if monitor.days_at_risk is None else "-"
        rows.append(
            [
                monitor.name,
                monitor.state,
                monitor.period,
                counts[0],
                monitor.positives,
                predicted,
                *counts[1:],
                other,
            ]
        )
    print_table(
        ["monitor", "state", "period", "monitored", "positive", "predicted", "treated", "open", "other"], rows
    )
    for monitor in sorted(status.monitors, key=harm):
        click.echo()
        click.echo("\n  ".join(_lines(monitor)))


def _lines(monitor: MonitorStatus) -> Iterator[str]:
    verdict = monitor.verdict
    assert verdict is not None
    label = {"alarm": "ALARM, ", "failed": "FAILED, "}.get(verdict.kind, "")
    severity = (
        f"{label}{verdict.severity} severity: " if verdict.severity and verdict.kind != "warning" else ""
    )
    yield f"{monitor.name}: {severity}{verdict.sentence}"
    yield from verdict.context
    if verdict.next_step:
        yield f"next: {verdict.next_step}"
    yield from _chart(monitor)
    for measures in monitor.measures:
        if measures.subgroup is None:
            names = ("flag_rate", "ppv", "sensitivity", "net_benefit", "auc")
            values = (f"{name} {each.value:.3f}" for name in names if (each := getattr(measures, name)))
            side = {"before": "earlier", "after": "now"}[measures.side]
            marks = "; rests on a blind spot" * measures.blind + "; rough" * measures.rough
            yield f"at the threshold, {side}: {', '.join(values)}{marks}"
    yield from (f"warning: {warning.message}" for warning in other_warnings(monitor))
    yield from (f"gap: {gap.message}" for gap in monitor.gaps)
    for action in monitor.history:
        note = "".join(f": {part}" for part in ("; ".join(action.changes), action.note) if part)
        yield f"{action.at:%Y-%m-%d %H:%M} UTC, {action.action} by {action.by}{note}"


def _chart(monitor: MonitorStatus) -> Iterator[str]:
    if monitor.state == "alarmed":
        alarm = monitor.alarms[-1]
        yield f"chart: it alarmed on {alarm.time:%Y-%m-%d}, at episode {alarm.n:,}."
    elif monitor.state == "baseline":
        have = "{} of {}".format(*monitor.baseline.in_words())
        yield f"chart: the baseline has {have}." + (f" Waiting: {monitor.waiting}" if monitor.waiting else "")
    elif monitor.state == "monitoring":
        so_far = "{} of this period's {}".format(*monitor.horizon.in_words())
        levels = "; ".join(
            f"{point.chart} stands at {point.statistic:.3g}"
            + (", with no limit yet" if point.limit is None else f" against a limit of {point.limit:.3g}")
            for point in monitor.latest
        )
        yield f"chart: no alarm after {so_far} ({levels or 'it has no point yet'})."


def _print_health(health: Health) -> None:
    click.echo()
    rows = [
        [
            feed.feed,
            (f"{feed.clock:%Y-%m-%d %H:%M}" if feed.clock else "not started") + " STALLED" * feed.stalled,
            *(feed.lag, feed.events, feed.ignored, feed.rejected, feed.late),
        ]
        for feed in health.feeds
    ]
    print_table(["feed", "clock (UTC)", "lag", "events", "ignored", "rejected", "late"], rows)
    for feed in health.feeds:
        if feed.held_back and not feed.lag:
            click.echo(
                f"\n{feed.feed}: {feed.held_back:%Y-%m-%d %H:%M} has not moved the clock. If it is far ahead "
                "(kafka.max_leap) or in the future, it waits for other records to confirm it."
            )
        if feed.waits_for:
            click.echo(f"\n{feed.feed}: the clock waits for {' and '.join(feed.waits_for)}.")
    if health.stalled and health.joining:
        click.echo("\ncalwatch has stalled, so these figures stand still: see /readyz and the workers' logs.")
    if not health.joining:
        click.echo("\nNo worker is running for this kafka.group, so these figures stand still.")
