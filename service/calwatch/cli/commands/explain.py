"""`calwatch explain`."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

import click

from calwatch.cli.options import Paths, config_option, file_options, files_given, json_option, read_config
from calwatch.errors import MonitorsFailedError

if TYPE_CHECKING:
    from calwatch.config import Config
    from calwatch.episodes.explanation import ExplainedEpisode
    from calwatch.events.inputs import Feed


@click.command("explain")
@config_option
@click.option("--patient", required=True, metavar="ID", help="The patient id, as the events give it.")
@file_options(required=False)
@json_option
def command(
    config_file: Path,
    patient: str,
    predictions: Paths,
    treatments: Paths,
    outcomes: Paths,
    as_of: str | None,
    skip_invalid: bool,
    as_json: bool,
) -> None:
    """Show which events were matched for one patient, and why each episode got its fate.

    It reads the files if they are given, and otherwise what the running service still holds: the events of
    open episodes and of those closed within redis.retention, and the score, fate and outcome of others as
    far back as the monitor remembers. It prints a patient's times and codes, but not the id.
    """
    config = read_config(config_file)
    # An argument that is not valid UTF-8 could not be made into a pseudonym.
    patient = patient.strip().encode(errors="replace").decode()
    failures: dict[str, str] = {}
    if paths := files_given(predictions, treatments, outcomes, as_of):
        episodes = _from_files(config, patient, paths, as_of, skip_invalid, failures)
        why_none = "no monitored model has a prediction for that id. Ids are text: leading zeros count"
    else:
        from calwatch.stream.admin.reader import Reader
        from calwatch.stream.connections import connect_redis

        episodes = Reader(connect_redis(config.redis), config).explain(patient, failures.__setitem__)
        why_none = (
            "no monitored model has a prediction for that id, or its episodes are older than the "
            "monitors' last baseline and period"
        )
    if as_json:
        click.echo(json.dumps({"episodes": [asdict(episode) for episode in episodes]}))
    elif episodes:
        click.echo("\n\n".join(map(_in_words, episodes)))
    elif not failures:
        click.echo(f"No episode: {why_none}.")
        if any(monitor.version for monitor in config.monitors):
            click.echo("A prediction opens no episode if its model_version is not the monitor's `version`.")
    if failures:
        raise MonitorsFailedError(failures)


def _from_files(
    config: "Config",
    patient: str,
    paths: "dict[Feed, Paths]",
    as_of: str | None,
    skip_invalid: bool,
    failures: dict[str, str],
) -> "list[ExplainedEpisode]":
    """Read the files, and explain the patient's episodes under every monitor.

    The error of any monitor that fails is put in `failures`.
    """
    from calwatch.cli.files import recording_of
    from calwatch.monitoring.replay import explain_patient

    recording = recording_of(config, paths, as_of, skip_invalid)
    return explain_patient(
        config,
        recording.shares,
        recording.profiles,
        recording.now,
        patient,
        recording.gaps,
        recording.merges,
        failures.__setitem__,
        recording.holes,
    )


def _in_words(episode: "ExplainedEpisode") -> str:
    """An episode's span, its fate with the reason, and a line for each event that was matched."""
    outcome = "" if episode.outcome is None else f", outcome {episode.outcome}"
    lines = [
        f"{episode.monitor}: episode from {episode.time} to {episode.end}",
        f"  {episode.fate}{outcome}: {episode.reason}.",
        *(f"  {event.time}  {event.event}: {event.role}" for event in episode.events),
    ]
    return "\n".join(lines)
