"""Gathers and prints what `calwatch diagnose` shows."""

import threading
from datetime import UTC, date
from functools import partial
from pathlib import Path

import click
from threadpoolctl import threadpool_limits

from calwatch.cli.commands.results.sources import join_files
from calwatch.cli.files import say
from calwatch.cli.output import write_report
from calwatch.cli.progress import progress
from calwatch.cli.tables import print_table
from calwatch.config import Config
from calwatch.episodes.facts import Facts
from calwatch.episodes.rules import Rules
from calwatch.events.diagnosis import Diagnoses, Diagnosis
from calwatch.events.times import LONG_AGO, to_micros
from calwatch.extracts.diagnosing import Diagnosable
from calwatch.extracts.recording import Recording
from calwatch.extracts.replaying import replay_recording
from calwatch.monitoring.features.judging import judge_features
from calwatch.monitoring.replay import ReplayedResults, count_scores_of
from calwatch.monitoring.scores.history import ScoreHistory
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.monitoring.verdicts.diagnoses import Diagnoser
from calwatch.wording.features.diagnosis import diagnosis_lines
from calwatch.wording.features.table import SIDE_HEADINGS, side_rows
from calwatch.wording.page import doubt
from calwatch.wording.phrases import Subject


def diagnose_files(config: Config, recording: Recording, since: date | None) -> Diagnosis:
    """Diagnose the configuration's one monitor over a set of files."""
    monitor = _without_a_chart(config, recording) if since else _with_its_chart(config, recording)
    return monitor.diagnose(config, recording.now, since, "--since")


def diagnose_service(config: Config, name: str, since: date | None) -> Diagnosis:
    """Diagnose a monitor by the service's results."""
    from calwatch.stream.admin.reader import Reader, connect

    redis, config = connect(config)
    monitor = config.monitor(name)
    reader = Reader(redis, config)
    health = reader.health()
    if trouble := doubt(health):
        say(f"warning: {trouble}, so the newest patients may be missing.")
    diagnoser = Diagnoser(Subject.of(monitor, config), config.min_cell)
    results = partial(reader.results, monitor)
    shifts = reader.shifts(monitor)
    with threadpool_limits(1):
        if since:
            clock = next(feed.clock for feed in health.feeds if feed.feed == "predictions")
            now = to_micros(clock, UTC) if clock else LONG_AGO
            return diagnoser.since_day(since, now, results, shifts, "--since")
        (status,) = reader.status(charts=False, only=name).monitors
        return diagnoser.of_latest_change(status, results, shifts)


def show_diagnosis(diagnosis: Diagnosis, config: Config, *, as_json: bool, report: Path | None) -> None:
    """Print the diagnosis, and write its plots if a path is given."""
    if as_json:
        click.echo(Diagnoses(monitors=[diagnosis]).model_dump_json())
    else:
        click.echo("\n  ".join(diagnosis_lines(diagnosis)))
        if rows := list(side_rows(diagnosis)):
            click.echo()
            print_table(SIDE_HEADINGS, rows)
    if report:
        from calwatch.web.diagnosis.document import render_diagnosis

        write_report(report, render_diagnosis(diagnosis, config))


def _with_its_chart(config: Config, recording: Recording) -> Diagnosable:
    found: list[Diagnosable] = []
    status = replay_recording(config, recording, progress, lambda run: found.append(Diagnosable.of(run)))
    for warning in status.account.warnings:
        say(f"warning: {warning}")
    (monitor,) = status.monitors
    if monitor.error is not None:
        say(f"warning: {monitor.name}: the monitor stopped because {monitor.error}.")
    return found[0]


def _without_a_chart(config: Config, recording: Recording) -> Diagnosable:
    """Join the episodes, and count the features by day, which shows a shift before any episode has closed."""
    history = ScoreHistory()
    lock = threading.Lock()
    found: list[ReplayedResults] = []

    def count(facts: Facts, rules: Rules) -> None:
        if rules.monitor.features:
            with lock:
                count_scores_of(history, facts, rules)

    join_files(config, recording, found.append, count)
    (joined,) = found
    with Attempt("reviewing") as judging:
        return Diagnosable(
            joined, judge_features(history.features, joined.rules, recording.now, config.min_cell)
        )
    return Diagnosable(joined._replace(failure=joined.failure or judging.failure), ())
