"""`calwatch status`."""

from pathlib import Path

import click

from calwatch.cli.options import config_option, json_option, read_config, report_option


@click.command("status")
@config_option
@json_option
@report_option
def command(config_file: Path, as_json: bool, report: Path | None) -> None:
    """Show the running monitors, as Redis has them."""
    from calwatch.cli.output import show
    from calwatch.stream.admin.reader import Reader, plain_errors
    from calwatch.stream.connections import connect_redis
    from calwatch.stream.store.configuration import with_stored_settings

    config = read_config(config_file)
    redis = connect_redis(config.redis)
    with plain_errors():
        config = with_stored_settings(redis, config)
    reader = Reader(redis, config)
    show(reader.status(charts=True), config, as_json=as_json, report=report, health=reader.health())
