"""Prints monitors: as JSON, in plain words, or to an HTML report."""

from collections.abc import Callable
from datetime import datetime, tzinfo
from pathlib import Path

import click

from calwatch.cli.account_output import print_account, print_account_briefly
from calwatch.cli.tables import print_table
from calwatch.config import Config
from calwatch.errors import InputError
from calwatch.events.health import FeedHealth, Health
from calwatch.events.status import MonitorStatus, ReplayStatus, Status
from calwatch.monitoring.holes.records import FeedRecords
from calwatch.monitoring.verdicts.containment import Attempt, as_undrawn
from calwatch.monitoring.verdicts.verdict import harm
from calwatch.wording.page import headline
from calwatch.wording.phrases import printable
from calwatch.wording.terminal import (
    alarm_line,
    clock_time,
    detail_lines,
    health_paragraphs,
    plain_lines,
    verdict_lines,
)

_MONITOR_COLUMNS = (
    "monitor",
    "state",
    "period",
    "monitored",
    "positive",
    "treated",
    "open",
    "other",
)
_FEED_COLUMNS = ("feed", "clock", "lag", "events", "ignored", "rejected", "late")


def show(
    status: Status,
    config: Config,
    *,
    as_json: bool,
    report: Path | None,
    details: bool = False,
    health: Health | None = None,
    records: Callable[[], list[FeedRecords]] = list,
    as_of: datetime | None = None,
) -> dict[str, str]:
    """Print the monitors, and write their report if a path is given. `details` is the flag `--details`.

    Only the report shows the feeds' `records`, so they are read only for that.
    Returns the error of each monitor that has failed, be it earlier or while it was being shown.
    """
    failures = {monitor.name: monitor.error for monitor in status.monitors if monitor.error is not None}
    if as_json:
        _print_json(status)
    else:
        failures |= _print_monitors(status, config, health, details=details)
        if health:
            _print_health(health, config.zone, details=details)
        if isinstance(status, ReplayStatus):
            print_files = print_account if details else print_account_briefly
            print_files(status.account, config.zone)
    if isinstance(status, ReplayStatus):
        for doubt in status.account.warnings:
            click.echo(f"warning: {doubt}", err=True)
    if report:
        from calwatch.web.report import render_report

        html = render_report(
            status, config, health=health, records=records(), as_of=as_of, on_failure=failures.__setitem__
        )
        write_report(report, html)
    return failures


def write_report(path: Path, html: str) -> None:
    """Write the document that `--report` asks for, and say so."""
    try:
        path.write_text(html, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"{path}: cannot write the report: {error.strerror}") from None
    click.echo(f"wrote {path}", err=True)


def _print_json(status: Status) -> None:
    """Warnings and gaps go to standard error too, so that a person sees them whatever reads the JSON."""
    click.echo(status.model_dump_json())
    for monitor in status.monitors:
        for warning in monitor.warnings:
            click.echo(f"warning: {monitor.name}: {warning.message}", err=True)
        for gap in monitor.gaps:
            click.echo(f"gap: {monitor.name}: {gap.message}", err=True)


def _print_monitors(
    status: Status, config: Config, health: Health | None, *, details: bool
) -> dict[str, str]:
    """Print the headline, and then each verdict, the worst first. Returns why any was not printed whole."""
    monitors = []
    lines: dict[str, list[str]] = {}
    failures = {}
    for monitor in status.monitors:
        with Attempt("drawing") as drawing:
            lines[monitor.name] = list(plain_lines(monitor, config.zone, config.min_cell))
            if details:
                lines[monitor.name] += detail_lines(monitor, config.zone, config.min_cell)
        if drawing.failure:
            failures[monitor.name] = drawing.failure
        monitors.append(as_undrawn(monitor, drawing.failure, config.monitor(monitor.name).owner))

    click.echo(f"{headline(monitors, health)}.")
    if details:
        click.echo()
        print_table(_MONITOR_COLUMNS, [_monitor_row(monitor) for monitor in monitors])
    for monitor in sorted(monitors, key=harm):
        click.echo()
        said = [*verdict_lines(monitor, health), *lines.get(monitor.name, ())]
        click.echo("\n  ".join(map(printable, said)))
    return failures


def _monitor_row(monitor: MonitorStatus) -> list[str | int]:
    monitored = monitor.episodes["monitored"]
    treated = monitor.episodes["treated"]
    still_open = monitor.episodes["open"]
    other = sum(monitor.episodes.values()) - monitored - treated - still_open
    counts = [monitored, monitor.positives, treated, still_open, other]
    return [monitor.name, monitor.state, monitor.period, *counts]


def _print_health(health: Health, zone: tzinfo, *, details: bool) -> None:
    """The table of feeds comes unasked when the service is behind, since it shows why."""
    if details or not health.is_current:
        click.echo()
        print_table(_FEED_COLUMNS, [_feed_row(feed, zone) for feed in health.feeds])
    for paragraph in health_paragraphs(health, zone):
        click.echo(f"\n{paragraph}")
    if health.alarms:
        click.echo()
    for alarm in health.alarms:
        click.echo(alarm_line(alarm))


def _feed_row(feed: FeedHealth, zone: tzinfo) -> list[str | int]:
    clock = clock_time(feed.clock, zone) if feed.clock else "not started"
    if feed.stalled:
        clock += " STALLED"
    return [feed.feed, clock, feed.lag, feed.events, feed.ignored, feed.rejected, feed.late]
