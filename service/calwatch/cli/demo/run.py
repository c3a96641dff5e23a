"""The demo from start to clean-up: servers, a worker, and the hospital's story."""

import shlex
from functools import partial

import click

from calwatch.cli.demo import hospital, narration
from calwatch.cli.demo.servers import STOPPED, broker_and_store, pause
from calwatch.cli.demo.service import CALWATCH, DemoService
from calwatch.cli.output import show

_SHOWN_AFTER = {
    hospital.BREAKING: narration.show_warning,
    hospital.NOBODY_ACTING: narration.show_alarm,
    hospital.CORRECTING: narration.show_correction,
    hospital.TRYING: narration.show_trial,
    hospital.FIXED: narration.show_proof,
}


def run_demo(*, stay: bool) -> None:
    """Start the servers and a worker, send the hospital, show what calwatch makes of it, and clean up.

    With `stay`, the service goes on after the story until a signal ends it.
    """
    is_result_shown = False
    try:
        with broker_and_store() as (broker, store):
            service = DemoService(broker, store)
            with service.worker as worker:
                click.echo(f"Streaming a year of a hospital. Watch at http://{worker.address}/", err=True)
                afterwards = {chapter: partial(tell, service) for chapter, tell in _SHOWN_AFTER.items()}
                hospital.stream_hospital(service.config, hospital.WHOLE_STORY, afterwards)
                click.echo()
                show(service.reader.status(charts=False), service.config, as_json=False, report=None)
                is_result_shown = True
                _show_where_to_look(service, stay=stay)
                while stay:
                    pause(service.servers)
    except KeyboardInterrupt:
        # Once the result is shown, Ctrl-C is the usual way to end.
        if not is_result_shown:
            raise
    click.echo(STOPPED, err=True)


def _show_where_to_look(service: DemoService, *, stay: bool) -> None:
    """Print the addresses of the running service or, if the demo is about to end, how to keep it up."""
    if not stay:
        click.echo("\nWithout --exit-when-done, the demo stays up so that you can look at its status page.")
        return
    address = service.worker.address
    kafka = service.config.kafka
    click.echo(
        "\nWhere to look\n"
        f"  status page  http://{address}/\n"
        f"  review       http://{address}/review\n"
        f"  metrics      http://{address}/metrics\n"
        f"  JSON         http://{address}/api/monitors\n"
        f"  Kafka        {kafka.brokers[0]}, topic {kafka.topics.alarms}\n"
        f"  commands     {shlex.join([*CALWATCH, 'status', '--config', str(service.config_file)])}\n"
        "\nPress Ctrl-C to stop."
    )
