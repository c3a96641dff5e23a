"""Prints a review: as JSON, in a few sentences and a table for each monitor, or to an HTML document."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import click

from calwatch.cli.commands.results.reviewing import Reviewed
from calwatch.cli.output import write_report
from calwatch.cli.tables import print_table
from calwatch.errors import InputError
from calwatch.events.review import MonitorReview
from calwatch.events.status import MonitorStatus
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.web.review.challengers import ChallengerSection, challenger_sections
from calwatch.web.review.chapter import IN_PART, Chapter
from calwatch.web.review.summary import PlainSummary
from calwatch.web.review.tables import Entry, TableLine
from calwatch.wording import review as words
from calwatch.wording.page import VERDICTS, shown_kind
from calwatch.wording.phrases import Subject, printable, sentences
from calwatch.wording.proof.hold_out import hold_out_lines

_COLUMNS = {
    "episodes": "episodes",
    "observed": "untreated cases",
    "predicted": "predicted",
    "flag_rate": "flagged",
    "sensitivity": "cases flagged",
    "ppv": "flags right",
}
"""The columns that the terminal has room for, under headings that need no gloss."""
_MODEL_COLUMNS = {
    "level": "cases / predicted",
    "slope": "slope",
    "auc": "AUC",
    "flag_rate": "flagged",
    "net_benefit": "net benefit",
}
"""The headings of the table that sets a challenger beside the live model."""


def refuse_to_overwrite(report: Path, inputs: Iterable[Path]) -> None:
    """Raise `InputError` if the report would replace a file that the command reads."""
    if report.exists() and any(path.exists() and report.samefile(path) for path in inputs):
        raise InputError(f"{report}: that file is one of the inputs; name another for the report")


def show_review(reviewed: Reviewed, *, as_json: bool, report: Path | None) -> dict[str, str]:
    """Print the review, and write its document if a path is given. Returns each failed monitor's error."""
    review = reviewed.review
    failures = {monitor.name: monitor.error for monitor in review.monitors if monitor.error is not None}
    if as_json:
        click.echo(review.model_dump_json())
    else:
        failures |= _print_monitors(reviewed)
    if report:
        from calwatch.web.review.document import render_review

        assert reviewed.status is not None
        html = render_review(
            review,
            reviewed.status,
            reviewed.config,
            health=reviewed.health,
            records=reviewed.records,
            on_failure=failures.__setitem__,
        )
        write_report(report, html)
    elif not as_json:
        click.echo(words.WHERE_THE_REST_IS)
    return failures


def _print_monitors(reviewed: Reviewed) -> dict[str, str]:
    """Print each monitor in turn. Returns why any could not be printed."""
    assert reviewed.status is not None
    failures = {}
    for monitor, status in zip(reviewed.review.monitors, reviewed.status.monitors, strict=True):
        with Attempt("drawing") as drawing:
            if monitor.error is None:
                _print_monitor(monitor, status, reviewed)
        if error := monitor.error or drawing.failure:
            failures[monitor.name] = error
            click.echo(f"{monitor.name}: there is no review, because {error}.")
        click.echo()
    return failures


def _print_monitor(monitor: MonitorReview, status: MonitorStatus, reviewed: Reviewed) -> None:
    chapter = Chapter(monitor, reviewed.review, reviewed.config)
    summary = PlainSummary.of(chapter, reviewed.review, status, reviewed.config.zone)
    lines = [f"{monitor.name}: {summary.sentence}", *_further_lines(summary, status, reviewed)]
    click.echo("\n  ".join(map(printable, lines)))
    if chapter.has_figures:
        columns = [column for column in _COLUMNS if column in chapter.periods.columns]
        click.echo()
        print_table(
            [reviewed.review.every, *(_COLUMNS[column] for column in columns)],
            [[_label(line), *(_cell(line, column) for column in columns)] for line in chapter.periods.lines],
        )
        if chapter.versions:
            click.echo(words.EVERY_VERSION)
        if any(IN_PART in line.remarks for line in chapter.periods.lines):
            click.echo(words.STAR_FOR_A_PART)
        used = {
            line.entries[column].reason
            for line in chapter.periods.lines
            if line.entries
            for column in columns
        }
        for reason, (label, clause) in words.REASONS.items():
            if reason in used:
                click.echo(f"{label}: {clause}.")
    if monitor.hold_out:
        click.echo()
        click.echo(
            "\n  ".join(map(printable, hold_out_lines(monitor.hold_out, Subject(chapter.settings).outcome)))
        )
    for section in challenger_sections(chapter):
        _print_challenger(section)


def _print_challenger(section: ChallengerSection) -> None:
    click.echo()
    click.echo("\n  ".join(map(printable, [section.sentence, *section.details, *section.cautions])))
    if table := section.models:
        click.echo()
        print_table(
            ["model", *(_MODEL_COLUMNS[column] for column in table.columns)],
            [[printable(line.label), *(_cell(line, name) for name in table.columns)] for line in table.lines],
        )
        click.echo(section.basis)


def _further_lines(summary: PlainSummary, status: MonitorStatus, reviewed: Reviewed) -> Iterator[str]:
    if summary.dates:
        yield f"These are the patients first scored {summary.dates}."
    yield from filter(None, (summary.alerting, summary.gaps, *summary.cautions))
    assert status.verdict is not None
    kind = shown_kind(status, reviewed.health)
    sentence = "" if status.verdict.kind == "quiet" else status.verdict.sentence
    state = "" if sentence.startswith(VERDICTS[kind]) else f"{VERDICTS[kind]}."
    yield sentences("Now:", state, sentence)
    if status.recovery_sentence:
        yield status.recovery_sentence
    for warning in summary.warnings:
        yield f"Warning: {warning}"


def _label(line: TableLine) -> str:
    return f"{line.label}*" if IN_PART in line.remarks else line.label


def _cell(line: TableLine, column: str) -> str | int:
    entry = line.entries.get(column, Entry(count=0 if column == "episodes" else None))
    if entry.measure:
        return words.TERMS[column].figure(entry.measure.value)
    if entry.count is None:
        return words.REASONS[entry.reason][0] if entry.reason else "-"
    # The table sets a column to the right if it has whole numbers.
    return words.count(entry.count) if column == "predicted" and entry.count < 10 else round(entry.count)
