"""`calwatch demo`."""

from pathlib import Path

import click

from calwatch.cli.options import FILE


@click.command("demo")
@click.option("--exit-when-done", is_flag=True, help="Exit after the alarm, instead of serving until Ctrl-C.")
# Not the shared option: CALWATCH_CONFIG must never lead simulated patients into a real installation.
@click.option(
    "--config",
    "config_file",
    type=FILE,
    help="Start nothing, and send the hospital to the service that runs with this configuration.",
)
def command(exit_when_done: bool, config_file: Path | None) -> None:
    """Run the real service on a simulated hospital, with an embedded broker and store."""
    from calwatch.cli.demo.embedded import require_demo_extra

    if config_file:
        from calwatch.cli.demo.hospital import feed_service

        feed_service(config_file)
        return
    require_demo_extra()
    click.echo("Starting a Kafka broker, a Redis store and `calwatch serve` on loopback.", err=True)
    from calwatch.cli.demo.run import run_demo

    run_demo(stay=not exit_when_done)
