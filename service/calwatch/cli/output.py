"""Prints monitors: as JSON, as a table with a verdict, or to an HTML report."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path

import click
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from calwatch.config import Config
from calwatch.errors import InputError
from calwatch.events.health import Health
from calwatch.events.status import MonitorStatus, Status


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
    if report:
        from calwatch.web.report import render_report

        try:
            report.write_text(render_report(status, config, health=health, as_of=as_of), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{report}: cannot write the report: {error.strerror}") from None
        click.echo(f"wrote {report}", err=True)


def print_table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Counts are set to the right. No cell is cut short, and none is read as markup."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading, cell in zip(headings, rows[0], strict=True):
        table.add_column(heading, justify="right" if isinstance(cell, int) else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(f"{cell:,}" if isinstance(cell, int) else str(cell)) for cell in row))
    console = Console()
    (console if console.is_terminal else Console(width=200)).print(table)


def _print_monitors(status: Status) -> None:
    rows = []
    for monitor in status.monitors:
        counts = [monitor.episodes[fate] for fate in ("monitored", "treated", "open")]
        other = sum(monitor.episodes.values()) - sum(counts)
        rows.append(
            [monitor.name, monitor.state, monitor.period, counts[0], monitor.positives, *counts[1:], other]
        )
    print_table(["monitor", "state", "period", "monitored", "positive", "treated", "open", "other"], rows)
    for monitor in status.monitors:
        click.echo(f"\n{monitor.name}: {_verdict(monitor)}")
        for warning in monitor.warnings:
            click.echo(f"  warning: {warning.message}")
        for gap in monitor.gaps:
            click.echo(f"  gap: {gap.message}")
        for action in monitor.history:
            note = f": {action.note}" if action.note else ""
            click.echo(f"  {action.at:%Y-%m-%d %H:%M} UTC, {action.action} by {action.by}{note}")


def _verdict(monitor: MonitorStatus) -> str:
    if monitor.state == "failed":
        return f"FAILED, and not watching until it is restarted: {monitor.error}"
    if monitor.state == "alarmed":
        alarm = monitor.alarms[-1]
        summary = alarm.summary.removeprefix(f"{monitor.name}: ")
        return f"ALARM on {alarm.time:%Y-%m-%d}, at episode {alarm.n:,}: {summary}"
    if monitor.state == "baseline":
        have = "{} of {}".format(*monitor.baseline.in_words())
        return f"no verdict yet: the baseline has {have}." + (
            f" Waiting: {monitor.waiting}" if monitor.waiting else ""
        )
    so_far = "{} of this period's {}".format(*monitor.horizon.in_words())
    if not monitor.latest:
        return f"no alarm; the chart has no point yet after {so_far}."
    levels = "; ".join(
        f"{point.chart} stands at {point.statistic:.3g}"
        + (", with no limit yet" if point.limit is None else f" against a limit of {point.limit:.3g}")
        for point in monitor.latest
    )
    return f"no sign that calibration has changed after {so_far} ({levels})."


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
