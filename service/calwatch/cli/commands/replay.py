"""`calwatch replay`."""

from pathlib import Path

import click

from calwatch.cli.options import (
    config_option,
    file_options,
    json_option,
    monitor_option,
    read_config,
    report_option,
)


@click.command("replay")
@config_option
@file_options(required=True)
@json_option
@report_option
@monitor_option
def command(
    config_file: Path,
    predictions: Path,
    treatments: Path,
    outcomes: Path,
    as_of: str | None,
    skip_invalid: bool,
    as_json: bool,
    report: Path | None,
    only: str | None,
) -> None:
    """Run the monitors over files, with no servers.

    The result is the one that the service gives for the same events. Without --as-of, now is the latest
    time in the files.
    """
    from threadpoolctl import threadpool_limits

    from calwatch.cli.files import read_recording, time_option
    from calwatch.cli.output import show
    from calwatch.cli.progress import progress
    from calwatch.episodes.rules import Rules
    from calwatch.events.inputs import FEEDS
    from calwatch.events.times import LONG_AGO, from_micros
    from calwatch.monitoring.replay import replay

    config = read_config(config_file)
    shown = config.model_copy(update={"monitors": (config.monitor(only),)}) if only else config
    paths = dict(zip(FEEDS, (predictions, treatments, outcomes), strict=True))
    recording = read_recording(config, paths, time_option("--as-of", as_of, config), skip_invalid)
    total = sum(int((recording.facts.code == Rules.of(monitor).model).sum()) for monitor in shown.monitors)
    with threadpool_limits(1), progress("charting predictions", total) as advance:
        status = replay(shown, recording.facts, recording.profiles, recording.now, advance)
    now = from_micros(recording.now) if recording.now != LONG_AGO else None
    show(status, config, as_json=as_json, report=report, as_of=now)
