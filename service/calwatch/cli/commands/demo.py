"""`calwatch demo`."""

from pathlib import Path

import click

from calwatch.cli.options import FILE


@click.command("demo")
@click.option("--exit-when-done", is_flag=True, help="Exit after the story, instead of serving until Ctrl-C.")
# Not the shared option: CALWATCH_CONFIG must never lead simulated patients into a real installation.
@click.option(
    "--config",
    "config_file",
    type=FILE,
    help="Start nothing, and send the hospital, without the fix, to the service with this configuration.",
)
@click.option(
    "--files",
    type=click.Path(file_okay=False, path_type=Path),
    help="Start nothing, and write the hospital to this folder as three CSV files.",
)
@click.option(
    "--servers",
    type=FILE,
    help="Run only the broker and the store, and write the variables that point to them to this new file.",
)
def command(exit_when_done: bool, config_file: Path | None, files: Path | None, servers: Path | None) -> None:
    """Run the real service on a simulated hospital, with an embedded broker and store.

    The broker and the store come with the extra calwatch[demo], and keep nothing when they stop.
    """
    from calwatch.cli.demo.embedded import require_demo_extra

    given = [option for option in (exit_when_done, config_file, files, servers) if option]
    if (files or servers) and len(given) > 1:
        raise click.UsageError("--files and --servers each go with no other option")
    if files:
        from calwatch.cli.demo.extract import write_extract

        written = write_extract(files)
        click.echo(f"Wrote {', '.join(map(str, written))}. Every patient is simulated.")
    elif config_file:
        from calwatch.cli.demo.hospital import feed_service

        feed_service(config_file)
    elif servers:
        from calwatch.cli.demo.servers import run_servers

        require_demo_extra()
        run_servers(servers)
    else:
        require_demo_extra()
        click.echo("Starting a Kafka broker, a Redis store and `calwatch serve` on loopback.", err=True)
        # This import takes a while, so the user is told first.
        from calwatch.cli.demo.run import run_demo

        run_demo(stay=not exit_when_done)
