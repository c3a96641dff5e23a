"""`calwatch check`."""

import json
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from calwatch.cli.options import Paths, config_option, feed_option, json_option, read_config
from calwatch.errors import InputError

if TYPE_CHECKING:
    from calwatch.config import Config
    from calwatch.extracts.recording import Files
    from calwatch.findings.budget import FleetBudget


@click.command("check")
@config_option
@click.option(
    "--connect", is_flag=True, help="Also try Kafka and Redis, and say what serve will do to each monitor."
)
@feed_option("predictions", required=False)
@feed_option("treatments", required=False)
@feed_option("outcomes", required=False)
@json_option
def command(
    config_file: Path, connect: bool, predictions: Paths, treatments: Paths, outcomes: Paths, as_json: bool
) -> None:
    """Validate a configuration, and add up the needless pages that it allows in a year. It changes nothing.

    With --connect, the sum is that of the monitors as they will run, at the volumes that they have had.
    With that or with files, it also says what grace would cover 99% of each feed's events.
    """
    from calwatch.formats.lookups.checking import check_lookups
    from calwatch.monitoring.verdicts.budget import fleet_budget
    from calwatch.wording.chart.budget import budget_in_words
    from calwatch.wording.proof.settings import trials_in_words

    config = read_config(config_file)
    check_lookups(config)
    names = [monitor.name for monitor in config.monitors]
    say = partial(click.echo, err=as_json)
    say(f"{config_file} is valid, with {len(names)} monitor(s): {', '.join(names)}.")
    for monitor in config.monitors:
        for line in trials_in_words(monitor):
            say(line)
    if not config.key:
        say("It has no pseudonym_key: replay will run, but serve will not.")
    if predictions or treatments or outcomes:
        _check_files(
            config, {"predictions": predictions, "treatments": treatments, "outcomes": outcomes}, say
        )
    budget = _check_servers(config, say) if connect else fleet_budget(config.monitors, {})
    if as_json:
        click.echo(json.dumps({"monitors": names, "needless_pages": asdict(budget)}))
    else:
        click.echo(budget_in_words(budget))


def _check_files(config: "Config", files: "Files", say: Callable[[str], None]) -> None:
    """Say what `grace` the files' recording times call for."""
    from calwatch.extracts.delays import delays_in_files
    from calwatch.wording.feeds.delays import NO_DELAYS_IN_FILES, grace_advice

    for line in list(grace_advice(config.monitors, delays_in_files(config, files))) or [NO_DELAYS_IN_FILES]:
        say(line)


def _check_servers(config: "Config", say: Callable[[str], None]) -> "FleetBudget":
    """Say what each server says, and return the budget of the monitors as they will run.

    Raises if `serve` could not start, or would refuse a monitor's change.
    """
    from calwatch.cli.service import decoders_of, open_store
    from calwatch.monitoring.verdicts.budget import daily_volumes, fleet_budget
    from calwatch.stream.admin.preflight import kafka_notes
    from calwatch.stream.admin.preview import monitor_notes, upgrade_notes
    from calwatch.stream.admin.reader import Reader, plain_errors
    from calwatch.stream.kafka.registry import SchemaRegistry
    from calwatch.stream.kafka.topics import ensure_topics
    from calwatch.stream.store import migrations
    from calwatch.stream.store.durability import lacks_append_only_file, try_writing
    from calwatch.stream.store.keys import Keys
    from calwatch.wording.warnings import reason_for_refusal

    redis, in_force = open_store(config)
    with plain_errors():
        try_writing(redis, Keys(config.kafka.group).lease)
        if in_force.refused:
            say("Redis answers.")
        else:
            say("Redis answers, and holds no state that conflicts with this configuration.")
        for line in (*upgrade_notes(redis, config, in_force), *monitor_notes(redis, in_force)):
            say(line)
        # Statuses can be read only once they have this release's format.
        is_current = not migrations.pending(redis.get(Keys(config.kafka.group).state))
        volumes = daily_volumes(Reader(redis, in_force.config).status(charts=False)) if is_current else {}
        if lacks_append_only_file(redis):
            say("Its append-only file is off: after a crash, workers must read more from Kafka again.")

        if config.kafka.schema_registry:
            # Any id will do, since "no such schema" is an answer too.
            SchemaRegistry(config.kafka.schema_registry).schema(1)
            say("The schema registry answers.")

        missing = ensure_topics(config.kafka, create=False)
        if missing:
            say(f"Kafka answers; serve will try to create {', '.join(missing)}.")
        else:
            say("Kafka answers, with every topic.")
        for line in kafka_notes(redis, in_force.config, decoders_of(in_force.config), missing):
            say(line)

    if in_force.refused:
        reasons = [
            f"monitor {name!r}: {reason_for_refusal(refusal)}" for name, refusal in in_force.refused.items()
        ]
        raise InputError("; ".join(reasons))
    return fleet_budget(in_force.config.monitors, volumes)
