"""The input files of `replay`, `publish`, `explain` and `recalibrate`."""

import click

from calwatch.cli.progress import progress
from calwatch.config import Config
from calwatch.events.times import given_time
from calwatch.extracts.recording import Files, Recording, read_recording


def say(message: str) -> None:
    """Print a line on standard error, where it does not mix with a command's result."""
    click.echo(message, err=True)


def time_option(option: str, text: str | None, config: Config) -> int | None:
    """Read an option's time as microseconds, or None if it was not given. `option` names it in an error."""
    return None if text is None else given_time(option, text, config.zone)


def recording_of(
    config: Config, files: Files, as_of: str | None, skip_invalid: bool, *, warns: bool = True
) -> Recording:
    """Read the files as the options `--as-of` and `--skip-invalid` ask, and show the progress.

    The recording's warnings are printed, unless `warns` is false because the caller will show them.
    """
    until = time_option("--as-of", as_of, config)
    recording = read_recording(config, files, until, skip_invalid, say, progress=progress)
    if warns:
        for warning in recording.warnings:
            say(f"warning: {warning}")
    return recording
