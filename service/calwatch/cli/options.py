"""Options that several commands share."""

import getpass
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

if TYPE_CHECKING:
    from calwatch.config import Config
    from calwatch.events.inputs import Feed

Command = TypeVar("Command", bound=Callable[..., Any])
Paths = tuple[Path, ...]

_LONGEST_TEXT = 2_000
"""The most characters in an operator's note or name, which is stored and shown with the monitor."""

FILE = click.Path(dir_okay=False, path_type=Path)

config_option = click.option(
    "--config",
    "config_file",
    type=FILE,
    required=True,
    envvar="CALWATCH_CONFIG",
    help="The YAML configuration.",
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
details_option = click.option(
    "--details", is_flag=True, help="Also print the chart, each subgroup, the counts and what was done."
)
report_option = click.option(
    "--report", type=FILE, help="Also write a self-contained HTML report to this file."
)
monitor_option = click.option("--monitor", "only", metavar="NAME", help="Show this monitor alone.")


def read_config(path: Path) -> "Config":
    """Load the configuration, with any warning on standard error."""
    from calwatch.config import load_config

    return load_config(path, warn=lambda message: click.echo(f"warning: {message}", err=True))


def with_only(config: "Config", name: str | None) -> "Config":
    """Return the configuration with just the monitor that `--monitor` names, or whole if it names none."""
    return config.model_copy(update={"monitors": (config.monitor(name),)}) if name else config


def text_option(name: str, **settings: Any) -> Callable[[Command], Command]:
    """Make an option for a line of an operator's own words. `settings` go to `click.option`.

    Control characters are refused, since others will see the words in their terminals.
    """

    def check(context: click.Context, option: click.Parameter, text: str) -> str:
        words = " ".join(text.split())
        if len(words) > _LONGEST_TEXT or not words.isprintable():
            raise click.BadParameter(f"write at most {_LONGEST_TEXT:,} printable characters")
        if option.required and not words:
            raise click.BadParameter("it cannot be empty")
        return words

    return click.option(name, callback=check, **settings)


def _login() -> str:
    """The name of the user who runs the command. In a container there may be none."""
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return "unknown"


by_option = text_option("--by", default=_login, help="Who does it.  [default: your login]")


def feed_option(feed: str, required: bool) -> Callable[[Command], Command]:
    """Make the option for one feed's files. Treatments are never required, since a model may have none."""
    return click.option(
        f"--{feed}",
        type=click.Path(path_type=Path),
        multiple=True,
        required=required and feed != "treatments",
        help=f"File or folder of {feed}. Repeat it for several.",
    )


def file_options(*, required: bool) -> Callable[[Command], Command]:
    """Make a decorator that adds the options for the three feeds' files, `--as-of` and `--skip-invalid`."""
    options: list[Callable[[Command], Command]] = [
        *(feed_option(feed, required) for feed in ("predictions", "treatments", "outcomes")),
        click.option(
            "--as-of", metavar="TIME", help="The time up to which the files are complete (ISO 8601)."
        ),
        click.option("--skip-invalid", is_flag=True, help="Count bad rows and go on, instead of stopping."),
    ]

    def decorate(command: Command) -> Command:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def files_given(
    predictions: Paths, treatments: Paths, outcomes: Paths, as_of: str | None
) -> "dict[Feed, Paths]":
    """Return the paths of each feed, or nothing if no file is given and the running service is to be asked.

    Raises a usage error if only some of the needed files are given.
    """
    if predictions and outcomes:
        return {"predictions": predictions, "treatments": treatments, "outcomes": outcomes}
    if predictions or treatments or outcomes or as_of:
        raise click.UsageError(
            "give --predictions and --outcomes, with any --treatments, or no file and no --as-of"
        )
    return {}
