"""`calwatch status`."""

from pathlib import Path

import click

from calwatch.cli.options import (
    config_option,
    details_option,
    json_option,
    monitor_option,
    read_config,
    report_option,
)


@click.command("status")
@config_option
@details_option
@json_option
@report_option
@monitor_option
def command(config_file: Path, details: bool, as_json: bool, report: Path | None, only: str | None) -> None:
    """Show the running monitors, as Redis has them."""
    from calwatch.cli.output import show
    from calwatch.stream.admin.reader import Reader, connect

    redis, config = connect(read_config(config_file))
    reader = Reader(redis, config)
    if only:
        # This raises, and lists the names, if no monitor has that one.
        config.monitor(only)
    # This is read first, so that a catch-up which ends in between cannot vouch for figures from before it.
    health = reader.health()
    status = reader.status(charts=True, only=only)
    show(
        status, config, as_json=as_json, report=report, details=details, health=health, records=reader.records
    )
