"""`calwatch ack`."""

from pathlib import Path

import click

from calwatch.cli.options import config_option, read_config, text_option


@click.command("ack")
@click.argument("monitor", metavar="MONITOR|ALARM_ID")
@config_option
@text_option("--by", required=True, help="Who has the alarm.")
@text_option("--note", default="", help="What is being done. Leave out anything that identifies a patient.")
def command(monitor: str, config_file: Path, by: str, note: str) -> None:
    """Record that someone has a raised alarm, so that it stops paging.

    A monitor's name takes every alarm that is raised about it. An id takes that one alarm, which may also be
    about a feed or the service; `calwatch status` lists the ids. The alarm stays raised until its cause
    ends, or until `dismiss` or `restart`. Only `records_lost`, whose cause never ends, is closed by this.
    """
    from calwatch.stream.admin.actions import acknowledge
    from calwatch.stream.admin.reader import connect
    from calwatch.wording.terminal import acknowledged_line

    redis, config = connect(read_config(config_file))
    for alarm in acknowledge(redis, config, monitor, by, note):
        click.echo(acknowledged_line(alarm, by))
