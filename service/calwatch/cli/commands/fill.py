"""`calwatch fill`."""

from pathlib import Path

import click

from calwatch.cli.options import by_option, config_option, read_config


@click.command("fill")
@click.argument("monitor")
@config_option
@by_option
def command(monitor: str, config_file: Path, by: str) -> None:
    """Chart for an added MONITOR all that Kafka still holds. The workers go on meanwhile.

    It sorts the monitor's events in a temporary file, and publishes any alarm that it finds. It refuses a
    monitor that already has an alarm or an earlier period.
    """
    from threadpoolctl import threadpool_limits

    from calwatch.cli.output import show
    from calwatch.cli.service import decoders_of
    from calwatch.stream.admin.fill import fill
    from calwatch.stream.admin.reader import Reader, connect

    redis, config = connect(read_config(config_file))
    click.echo("Reading the topics from their start.", err=True)
    with threadpool_limits(1):
        fill(redis, config, monitor, decoders_of(config), by)
    status = Reader(redis, config).status(charts=False, only=monitor)
    show(status, config, as_json=False, report=None, details=True)
