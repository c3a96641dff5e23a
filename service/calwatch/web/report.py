"""The overview, a monitor's page and the report: one HTML document each, which loads nothing else."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Any, Literal

from markupsafe import Markup

from calwatch.config import Config, MonitorConfig
from calwatch.events.health import Health
from calwatch.events.status import MonitorStatus, ReplayStatus, Status
from calwatch.monitoring.holes.records import FeedRecords
from calwatch.monitoring.verdicts.budget import daily_volumes, fleet_budget
from calwatch.monitoring.verdicts.containment import Attempt, as_undrawn
from calwatch.monitoring.verdicts.verdict import harm
from calwatch.web.cells import Cells
from calwatch.web.templating import STYLE, TEMPLATES, policy_for, read_asset, source_hash
from calwatch.wording import page as wording
from calwatch.wording.chart.budget import budget_in_words
from calwatch.wording.chart.kinds import chart_words
from calwatch.wording.feeds.doubts import hole_in_words
from calwatch.wording.follow_up import FOLLOW_UP_WORDS

_SCRIPT = read_asset("refresh.js")

_REPORT_POLICY = policy_for(STYLE)
PAGE_POLICY = f"{_REPORT_POLICY}; script-src {source_hash(_SCRIPT)}; connect-src 'self'"
"""The content security policy of a live page, which may also run its one script and fetch itself."""


def render_report(
    status: Status,
    config: Config,
    *,
    health: Health | None = None,
    records: Sequence[FeedRecords] = (),
    as_of: datetime | None = None,
    on_failure: Callable[[str, str], None] | None = None,
) -> str:
    """Draw the report for a governance committee. `as_of` is the time up to which the data are complete.

    A monitor that cannot be drawn is shown as failed, and `on_failure` is given its name and the cause.
    """
    return _render("report", status, config, health, records, as_of, on_failure)


def render_overview(
    status: Status, config: Config, health: Health, records: Sequence[FeedRecords] = ()
) -> str:
    """Draw every monitor on one screen. The page fetches itself again every few seconds."""
    return _render("overview", status, config, health, records)


def render_page(status: Status, config: Config, health: Health, records: Sequence[FeedRecords] = ()) -> str:
    """Draw the page of the one monitor in `status`. The page fetches itself again every few seconds."""
    return _render("monitor", status, config, health, records)


def _render(
    view: Literal["report", "overview", "monitor"],
    status: Status,
    config: Config,
    health: Health | None,
    records: Sequence[FeedRecords],
    as_of: datetime | None = None,
    on_failure: Callable[[str, str], None] | None = None,
) -> str:
    """Draw a document. Each monitor's section is drawn apart, so that an error in it spoils no other."""
    is_live = view != "report"
    anchors = {monitor.name: f"m{index}" for index, monitor in enumerate(status.monitors, 1)}
    # Templates get the monitors' settings and nothing else of the configuration, so no secret can show.
    context: dict[str, Any] = {
        "view": view,
        "live": is_live,
        "health": health,
        "records": records,
        "hole_in_words": hole_in_words,
        "account": status.account if isinstance(status, ReplayStatus) else None,
        "anchors": anchors,
        "any_cells": Cells(config.min_cell),
        "calendar": wording.Calendar(config.zone),
    }
    monitors = []
    sections = {}
    for monitor in status.monitors:
        settings = config.monitor(monitor.name)
        with Attempt("drawing") as drawing:
            if view != "overview":
                sections[monitor.name] = _section(monitor, settings, context)
        shown = as_undrawn(monitor, drawing.failure, settings.owner)
        monitors.append(shown)
        if drawing.failure:
            undrawn = TEMPLATES.get_template("undrawn.html")
            sections[monitor.name] = Markup(undrawn.render(monitor=shown, anchor=anchors[monitor.name]))
            if on_failure:
                on_failure(monitor.name, drawing.failure)

    fleet = [config.monitor(monitor.name) for monitor in monitors]
    return TEMPLATES.get_template("page.html").render(
        context,
        monitors=sorted(monitors, key=harm),
        sections=sections,
        budget=budget_in_words(fleet_budget(fleet, daily_volumes(status))),
        kinds_of_period=dict(chart_words(settings).periods for settings in fleet),
        as_of=as_of,
        now=datetime.now(UTC),
        policy=PAGE_POLICY if is_live else _REPORT_POLICY,
        script=_SCRIPT,
    )


def _section(monitor: MonitorStatus, settings: MonitorConfig, context: dict[str, Any]) -> Markup:
    """Draw all that the page shows of one monitor."""
    html = TEMPLATES.get_template("monitor.html").render(
        context,
        monitor=monitor,
        settings=settings,
        follow_up=FOLLOW_UP_WORDS[settings.follow_up],
        chart_words=chart_words(settings),
        anchor=context["anchors"][monitor.name],
        alarm=monitor.raised_alarm,
        cells=context["any_cells"].of(monitor),
    )
    return Markup(html)
