"""`calwatch init`."""

from pathlib import Path

import click

from calwatch.cli.new_file import new_file
from calwatch.cli.options import FILE, Paths, feed_option


@click.command("init")
@feed_option("predictions", required=True)
@feed_option("treatments", required=False)
@feed_option("outcomes", required=True)
@click.option("--output", type=FILE, help="Write to this new file, instead of standard output.")
def command(predictions: Paths, treatments: Paths, outcomes: Paths, output: Path | None) -> None:
    """Draft a commented configuration from sample files.

    It maps the columns that it knows by name, and lists the rest, with the models and codes in the first two
    million rows. What data cannot show is marked CHOOSE. It drafts continuous follow-up if a tenth of the
    patients are scored again within a week, or a tenth of first treatments come over a day after the score.
    Where events have a recorded_at, it drafts the grace that covers 99% of them.
    """
    from calwatch.formats.drafting.draft import draft_config

    draft = draft_config({"predictions": predictions, "treatments": treatments, "outcomes": outcomes})
    if output is None:
        click.echo(draft, nl=False)
        return
    with new_file(output) as file:
        file.write(draft)
    click.echo(
        f"Wrote {output}. Settle its lines marked CHOOSE or CHECK, then run `calwatch check`.", err=True
    )
