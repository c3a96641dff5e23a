"""`calwatch study`."""

from pathlib import Path

import click

from calwatch.cli.progress import progress


@click.command()
@click.argument("name", required=False)
@click.option("--runs", type=click.IntRange(min=1), help="Simulated runs.  [default: as in the docs]")
@click.option("--seed", type=click.IntRange(min=0), default=0, show_default=True, help="Fixes every draw.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="study-results",
    show_default=True,
    help="The folder for NAME.csv and NAME.png.",
)
def command(name: str | None, runs: int | None, seed: int, out: Path) -> None:
    """Rerun a simulation study. Without NAME, list the studies.

    It prints the method and the table, and needs the extra calwatch[studies].
    """
    from calwatch.studies.catalogue import find_study, method_of, study_names
    from calwatch.studies.study import run_study
    from calwatch.studies.tables import as_markdown

    if name is None:
        rows: list[dict[str, str | int]] = []
        for listed_name in study_names():
            listed = find_study(listed_name)
            rows.append({"study": listed_name, "runs": listed.runs, "asks": listed.summary})
        click.echo(as_markdown(rows))
        return

    study = find_study(name)
    runs = runs or study.runs
    with progress(name, runs) as advance:
        report = run_study(study, name, runs=runs, seed=seed, out=out, advance=advance)
    click.echo(f"{study.summary}\n\n{method_of(name)}\n")
    click.echo(f"Simulated: {runs:,} runs, seed {seed}. In brackets: 95% confidence intervals.\n")
    click.echo(as_markdown(report.rows))
    click.echo(f"Wrote {report.table} and {report.figure}", err=True)
