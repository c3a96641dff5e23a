"""`calwatch rekey`."""

from pathlib import Path

import click

from calwatch.cli.options import by_option, config_option, read_config


@click.command("rekey")
@config_option
@by_option
def command(config_file: Path, by: str) -> None:
    """Take on a new pseudonym_key, and purge every pseudonym of the old one. Stop the workers first.

    Charts, alarms and history stay. Open episodes are read again from Kafka, as far as it holds them. It
    does not need the old key. Afterwards explain misses episodes that closed long before, merges that Kafka
    no longer holds are forgotten, and other patients are in a training_share. Redis's files and backups keep
    the old pseudonyms until they are rewritten or deleted.
    """
    from threadpoolctl import threadpool_limits

    from calwatch.cli.service import decoders_of
    from calwatch.errors import InputError
    from calwatch.stream.admin.rekey import rekey, stored_configuration
    from calwatch.stream.connections import connect_redis

    config = read_config(config_file)
    if not config.key.strip():
        raise InputError(f"{config_file}: pseudonym_key: set the new key first")
    redis = connect_redis(config.redis)
    config = stored_configuration(redis, config)
    click.echo("Reading the topics from their start.", err=True)
    with threadpool_limits(1):
        counts = rekey(redis, config, decoders_of(config), by)
    for monitor in config.monitors:
        before, after = counts[monitor.name]
        share = " Other patients are in its training_share now." if monitor.training_share else ""
        click.echo(f"{monitor.name}: {after:,} of its {before:,} open episodes go on.{share}")
    click.echo(
        "The key is changed: start the workers with it. Redis's files and backups still hold old pseudonyms, "
        "so run `redis-cli bgrewriteaof` and `redis-cli bgsave`, and delete the backups."
    )
