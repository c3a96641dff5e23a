"""Prints monitors: as JSON, as a table with a verdict for each, or to an HTML report."""

from datetime import datetime
from pathlib import Path

import click

from calwatch.cli.account_output import print_account
from calwatch.cli.tables import print_table
from calwatch.config import Config
from calwatch.errors import InputError
from calwatch.events.health import FeedHealth, Health
from calwatch.events.status import MonitorStatus, ReplayStatus, Status
from calwatch.monitoring.verdicts.containment import Attempt, as_undrawn
from calwatch.monitoring.verdicts.verdict import harm
from calwatch.wording.terminal import alarm_line, detail_lines, health_paragraphs, verdict_lines

_MONITOR_COLUMNS = (
    "monitor",
    "state",
    "period",
    "monitored",
    "positive",
    "predicted",
    "treated",
    "open",
    "other",
)
_FEED_COLUMNS = ("feed", "clock (UTC)", "lag", "events", "ignored", "rejected", "late")


def show(
    status: Status,
    config: Config,
    *,
    as_json: bool,
    report: Path | None,
    health: Health | None = None,
    as_of: datetime | None = None,
) -> dict[str, str]:
    """Print the monitors, and write their report if a path is given.

    Returns the error of each monitor that has failed, be it earlier or while it was being shown.
    """
    failures = {monitor.name: monitor.error for monitor in status.monitors if monitor.error is not None}
    if as_json:
        _print_json(status)
    else:
        failures |= _print_monitors(status, config)
        if health:
            _print_health(health)
        if isinstance(status, ReplayStatus):
            print_account(status.account, config.zone)
    if isinstance(status, ReplayStatus):
        for doubt in status.account.warnings:
            click.echo(f"warning: {doubt}", err=True)
    if report:
        from calwatch.web.report import render_report

        html = render_report(status, config, health=health, as_of=as_of, on_failure=failures.__setitem__)
        try:
            report.write_text(html, encoding="utf-8")
        except OSError as error:
            raise InputError(f"{report}: cannot write the report: {error.strerror}") from None
        click.echo(f"wrote {report}", err=True)
    return failures


def _print_json(status: Status) -> None:
    """Warnings and gaps go to standard error too, so that a person sees them whatever reads the JSON."""
    click.echo(status.model_dump_json())
    for monitor in status.monitors:
        for warning in monitor.warnings:
            click.echo(f"warning: {monitor.name}: {warning.message}", err=True)
        for gap in monitor.gaps:
            click.echo(f"gap: {monitor.name}: {gap.message}", err=True)


def _print_monitors(status: Status, config: Config) -> dict[str, str]:
    """Print the table, and then each verdict, the worst first. Returns why any could not be printed whole."""
    monitors = []
    details: dict[str, list[str]] = {}
    failures = {}
    for monitor in status.monitors:
        with Attempt("drawing") as drawing:
            details[monitor.name] = list(detail_lines(monitor))
        if drawing.failure:
            failures[monitor.name] = drawing.failure
        monitors.append(as_undrawn(monitor, drawing.failure, config.monitor(monitor.name).owner))

    print_table(_MONITOR_COLUMNS, [_monitor_row(monitor) for monitor in monitors])
    for monitor in sorted(monitors, key=harm):
        click.echo()
        click.echo("\n  ".join([*verdict_lines(monitor), *details.get(monitor.name, ())]))
    return failures


def _monitor_row(monitor: MonitorStatus) -> list[str | int]:
    monitored = monitor.episodes["monitored"]
    treated = monitor.episodes["treated"]
    still_open = monitor.episodes["open"]
    other = sum(monitor.episodes.values()) - monitored - treated - still_open
    # For time at risk the predicted total is only a trend, and the verdict gives the level.
    predicted: str | int = round(monitor.predicted) if monitor.days_at_risk is None else "-"
    counts = [monitored, monitor.positives, predicted, treated, still_open, other]
    return [monitor.name, monitor.state, monitor.period, *counts]


def _print_health(health: Health) -> None:
    click.echo()
    print_table(_FEED_COLUMNS, [_feed_row(feed) for feed in health.feeds])
    for paragraph in health_paragraphs(health):
        click.echo(f"\n{paragraph}")
    if health.alarms:
        click.echo()
    for alarm in health.alarms:
        click.echo(alarm_line(alarm))


def _feed_row(feed: FeedHealth) -> list[str | int]:
    clock = f"{feed.clock:%Y-%m-%d %H:%M}" if feed.clock else "not started"
    if feed.stalled:
        clock += " STALLED"
    return [feed.feed, clock, feed.lag, feed.events, feed.ignored, feed.rejected, feed.late]
