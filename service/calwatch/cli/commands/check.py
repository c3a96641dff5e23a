"""`calwatch check`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from calwatch.cli.options import config_option, read_config
from calwatch.errors import InputError

if TYPE_CHECKING:
    from calwatch.config import Config


@click.command("check")
@config_option
@click.option(
    "--connect", is_flag=True, help="Also try Kafka and Redis, and say what serve will do to each monitor."
)
def command(config_file: Path, connect: bool) -> None:
    """Validate a configuration. It changes nothing."""
    config = read_config(config_file)
    names = ", ".join(monitor.name for monitor in config.monitors)
    click.echo(f"{config_file} is valid, with {len(config.monitors)} monitor(s): {names}.")
    if not config.key:
        click.echo("It has no pseudonym_key: replay will run, but serve will not.")
    if connect:
        _check_servers(config)


def _check_servers(config: "Config") -> None:
    """Print what each server says. Raises if `serve` could not start, or would refuse a monitor's change."""
    from calwatch.cli.service import decoders_of, open_store
    from calwatch.stream.admin.preflight import kafka_notes
    from calwatch.stream.admin.preview import monitor_notes, upgrade_notes
    from calwatch.stream.admin.reader import plain_errors
    from calwatch.stream.kafka.registry import SchemaRegistry
    from calwatch.stream.kafka.topics import ensure_topics
    from calwatch.stream.store.durability import lacks_append_only_file, try_writing
    from calwatch.stream.store.keys import Keys
    from calwatch.wording.warnings import reason_for_refusal

    redis, in_force = open_store(config)
    with plain_errors():
        try_writing(redis, Keys(config.kafka.group).lease)
        if in_force.refused:
            click.echo("Redis answers.")
        else:
            click.echo("Redis answers, and holds no state that conflicts with this configuration.")
        for line in (*upgrade_notes(redis, config, in_force), *monitor_notes(redis, in_force)):
            click.echo(line)
        if lacks_append_only_file(redis):
            click.echo("Its append-only file is off: after a crash, workers must read more from Kafka again.")

        if config.kafka.schema_registry:
            # Any id will do, since "no such schema" is an answer too.
            SchemaRegistry(config.kafka.schema_registry).schema(1)
            click.echo("The schema registry answers.")

        missing = ensure_topics(config.kafka, create=False)
        if missing:
            click.echo(f"Kafka answers; serve will try to create {', '.join(missing)}.")
        else:
            click.echo("Kafka answers, with every topic.")
        for line in kafka_notes(redis, in_force.config, decoders_of(in_force.config), missing):
            click.echo(line)

    if in_force.refused:
        reasons = [
            f"monitor {name!r}: {reason_for_refusal(refusal)}" for name, refusal in in_force.refused.items()
        ]
        raise InputError("; ".join(reasons))
