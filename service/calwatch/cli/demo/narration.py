"""What the demo shows after each chapter of the story. Every figure is read from the running service."""

import json
import shlex
import textwrap
from datetime import date

import click

from calwatch.cli.demo.service import DemoService
from calwatch.errors import ServiceError
from calwatch.events.review import Review
from calwatch.simulation import story
from calwatch.simulation.hospital import DECAYED
from calwatch.wording.proof.challengers import verdict_sentence

_CORRECTION_FILE = "fix.json"
_LAST_QUARTER = (date(2025, 7, 1), date(2025, 9, 30))
_INDENT = " " * 12


def show_warning(service: DemoService) -> None:
    """Wait for the warning that the model's inputs have shifted."""

    def messages() -> list[str]:
        return [notice.message for notice in service.decayed().warnings if notice.kind == "features_shifted"]

    service.wait_until(messages, "warn of the blank input")
    for message in messages():
        _say(f"calwatch warns, before any alarm: {message}")


def show_alarm(service: DemoService) -> None:
    """Print the alarm as Kafka has it, and then its gist and its cause."""
    service.wait_until(lambda: service.decayed().raised_alarm, "raise the alarm")
    service.wait_until(lambda: not service.reader.health().unsent, "publish the alarm")
    alarms = service.alarms()
    if not alarms:
        raise ServiceError(f"an alarm is raised, but {service.config.kafka.topics.alarms} does not hold it")
    for alarm in alarms:
        click.echo(f"\nRead from the Kafka topic {service.config.kafka.topics.alarms}:")
        click.echo(f"{json.dumps(alarm, indent=2)}\n")
        _say(f"calwatch pages: {alarm['summary']}")


def show_correction(service: DemoService) -> None:
    """Fit a correction to the patients since the alarm, and make it a challenger."""
    service.wait_for_episodes(story.CORRECTION_IS_FITTED)
    (alarm,) = service.decayed().alarms
    since = f"{alarm.time:%Y-%m-%d}"
    printed = _run(service, "recalibrate", DECAYED, "--from", since, "--output", _CORRECTION_FILE)
    # The rest says how to try and to deploy the correction, which the story is about to do.
    _say("\n".join(printed.split("\n\n")[:2]))
    service.set_challengers({"name": "fix", "correction": {"file": _CORRECTION_FILE}})


def show_trial(service: DemoService) -> None:
    """Say how the challenger has done against the live model, and end its trial."""
    service.wait_for_episodes(story.FIX_GOES_LIVE)
    (review,) = Review.model_validate_json(service.command("review", "--monitor", DECAYED, "--json")).monitors
    for challenger in review.rows[0].challengers:
        _say(f"calwatch compares them: {verdict_sentence(challenger, DECAYED)}")
    service.set_challengers()


def show_proof(service: DemoService) -> None:
    """Say whether the new version is right, and give the review of its first whole quarter."""
    service.wait_for_episodes(story.END)

    def has_latest_figures() -> bool:
        status = service.decayed()
        return status.assessed_through == status.time

    service.wait_until(has_latest_figures, "work out the latest figures")
    status = service.decayed()
    if status.recovery:
        _say(f"calwatch judges the fix: {status.recovery.sentence}")
    _say(f"Pages in the whole story: {len(service.alarms())}.")
    first_day, last_day = _LAST_QUARTER
    _say(_run(service, "review", "--monitor", DECAYED, "--from", str(first_day), "--to", str(last_day)))


def _run(service: DemoService, *arguments: str) -> str:
    """Show a command as a user would type it, and return what it prints."""
    _say(f"$ {shlex.join(['calwatch', *arguments])}")
    return service.command(*arguments)


def _say(text: str) -> None:
    click.echo(textwrap.indent(text.rstrip(), _INDENT), err=True)
