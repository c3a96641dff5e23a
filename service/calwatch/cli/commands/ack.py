"""`calwatch ack`."""

from pathlib import Path

import click

from calwatch.cli.options import config_option, read_config, text_option


@click.command("ack")
@click.argument("monitor")
@config_option
@text_option("--by", required=True, help="Who has the alarm.")
@text_option("--note", default="", help="What is being done. Leave out anything that identifies a patient.")
def command(monitor: str, config_file: Path, by: str, note: str) -> None:
    """Record that someone has MONITOR's alarm. It stays raised until a restart."""
    from calwatch.stream.admin.actions import acknowledge
    from calwatch.stream.admin.reader import connect

    redis, config = connect(read_config(config_file))
    acknowledge(redis, config, config.monitor(monitor), by, note)
    click.echo(f"Recorded that {by} has the alarm of {monitor}. It stays raised until `calwatch restart`.")
