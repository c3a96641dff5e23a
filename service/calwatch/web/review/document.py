"""Draws the review as one HTML document, which loads nothing else and runs no script."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from jinja2 import ChoiceLoader, PackageLoader, PrefixLoader
from markupsafe import Markup

from calwatch.config import Config
from calwatch.events.health import Health
from calwatch.events.review import MonitorReview, Review
from calwatch.events.status import MonitorStatus, Status
from calwatch.monitoring.holes.records import FeedRecords
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.monitoring.verdicts.verdict import harm
from calwatch.web.cells import Cells
from calwatch.web.review import trends
from calwatch.web.review.alarms import AlarmRecord, alarm_records, other_actions
from calwatch.web.review.challengers import ChallengerSection, challenger_sections, challengers_headline
from calwatch.web.review.chapter import Chapter
from calwatch.web.review.links import Links
from calwatch.web.review.summary import PlainSummary, gap_sentences
from calwatch.web.templating import STYLE, TEMPLATES, policy_for, read_asset, safe_file_name
from calwatch.wording import review as words
from calwatch.wording.feeds.doubts import hole_in_words
from calwatch.wording.follow_up import FOLLOW_UP_WORDS
from calwatch.wording.page import Calendar
from calwatch.wording.phrases import Subject
from calwatch.wording.proof import hold_out as hold_out_words

_STYLE = STYLE + read_asset("review.css", __package__)

REVIEW_POLICY = policy_for(_STYLE)
"""The document's content security policy."""

_TEMPLATES = TEMPLATES.overlay(
    loader=ChoiceLoader([PrefixLoader({"review": PackageLoader(__package__)}), PackageLoader("calwatch.web")])
)


@dataclass(frozen=True)
class ModelSection:
    """All that the document says of one monitor."""

    status: MonitorStatus
    anchor: str
    summary: PlainSummary | None
    """It is None if there is an `error`."""
    error: str | None
    """Why the monitor could not be reviewed or drawn."""
    chapter: Markup
    left_out: Markup
    """Its part of the last section."""
    headline: str | None = None
    """How its challengers stand."""
    challengers: Sequence[ChallengerSection] = ()
    benefit: str | None = None
    """Whether its alerts help, if it has a hold-out."""


def render_review(
    review: Review,
    status: Status,
    config: Config,
    *,
    health: Health | None = None,
    records: Sequence[FeedRecords] = (),
    is_served: bool = False,
    on_failure: Callable[[str, str], None] | None = None,
) -> str:
    """Draw the document. `status` has the same monitors as `review`, and `health` is None for files.

    A document that `is_served` links to the other pages. A monitor that cannot be drawn is shown as failed,
    and `on_failure` is given its name and the cause.
    """
    # Templates get the monitors' settings and nothing else of the configuration, so no secret can show.
    context: dict[str, Any] = {
        "review": review,
        "health": health,
        "records": records,
        "hole_in_words": hole_in_words,
        "account": review.account,
        "live": False,
        "now": datetime.now(UTC),
        "links": Links.of(review) if is_served else None,
        "any_cells": Cells(config.min_cell),
        "calendar": Calendar(config.zone),
        "words": words,
        "arms": hold_out_words,
        "safe_file_name": safe_file_name,
    }
    reviews = {monitor.name: monitor for monitor in review.monitors}
    monitors = sorted(status.monitors, key=harm)
    sections = []
    alarms: list[AlarmRecord] = []
    for number, monitor in enumerate(monitors, 1):
        section = _section(monitor, reviews[monitor.name], f"m{number}", config, context)
        if on_failure and section.error:
            on_failure(monitor.name, section.error)
        sections.append(section)
        alarms += alarm_records(monitor, review, config.zone)

    return _TEMPLATES.get_template("review/document.html").render(
        context,
        monitors=monitors,
        sections=sections,
        alarms=sorted(alarms, key=lambda record: (record.is_raised, record.alarm.time), reverse=True),
        style=_STYLE,
        policy=REVIEW_POLICY,
    )


def _section(
    status: MonitorStatus, monitor: MonitorReview, anchor: str, config: Config, shared: dict[str, Any]
) -> ModelSection:
    """Draw one monitor apart from the others, so that an error in it spoils none of them."""
    review = shared["review"]
    settings = config.monitor(monitor.name)
    context = shared | {"monitor": status, "settings": settings, "anchor": anchor}

    def draw(template: str, **more: object) -> Markup:
        return Markup(_TEMPLATES.get_template(f"review/{template}.html").render(context, **more))

    with Attempt("drawing") as drawing:
        if monitor.error is None:
            chapter = Chapter(monitor, review, config)
            summary = PlainSummary.of(chapter, review, status, config.zone)
            context |= {"chapter": chapter, "follow_up": FOLLOW_UP_WORDS[settings.follow_up]}
            challengers = challenger_sections(chapter)
            headline = challengers_headline(chapter)
            outcome = Subject(settings).outcome
            body = draw(
                "model",
                challengers=challengers,
                summary=summary,
                outcome=outcome,
                trends=trends.trends_of(chapter.periods.lines[:-1]),
                gap_sentences=gap_sentences,
                actions=other_actions(status, review, config.zone),
            )
            benefit = hold_out_words.verdict_sentence(monitor.hold_out, outcome) if monitor.hold_out else None
            left_out = draw("left_out")
            return ModelSection(status, anchor, summary, None, body, left_out, headline, challengers, benefit)
    error = monitor.error or drawing.failure
    return ModelSection(status, anchor, None, error, draw("unreviewed", error=error), Markup())
