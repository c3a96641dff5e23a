"""The overview, a monitor's page and the report: one HTML document each, which loads nothing else."""

import hashlib
import shlex
from base64 import b64encode
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from typing import Any, Literal
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from calwatch.config import Config, MonitorConfig
from calwatch.config.methods import METHODS
from calwatch.events.account import NEAR_MISSES
from calwatch.events.health import Health
from calwatch.events.status import MonitorStatus, ReplayStatus, Status
from calwatch.monitoring.verdicts.containment import Attempt, as_undrawn
from calwatch.monitoring.verdicts.verdict import harm
from calwatch.web import figures, score_figures
from calwatch.web.cells import Cells
from calwatch.wording import page as wording
from calwatch.wording.follow_up import FOLLOW_UP_WORDS
from calwatch.wording.phrases import stage_in_words


def _read_asset(name: str) -> Markup:
    """Read a style sheet or a script that goes into the document unescaped."""
    return Markup((files(__package__) / "templates" / name).read_text(encoding="utf-8"))


def _source_hash(text: str) -> str:
    """Name an inline style or script as a content security policy must, to allow it."""
    digest = hashlib.sha256(text.encode()).digest()
    return f"'sha256-{b64encode(digest).decode()}'"


_STYLE = _read_asset("page.css")
_SCRIPT = _read_asset("refresh.js")

# Were a name ever to slip past escaping, it could still run, style, load and send nothing.
_REPORT_POLICY = (
    f"default-src 'none'; style-src {_source_hash(_STYLE)}; img-src data:; "
    "base-uri 'none'; form-action 'none'"
)
PAGE_POLICY = f"{_REPORT_POLICY}; script-src {_source_hash(_SCRIPT)}; connect-src 'self'"
"""The content security policy of a live page, which may also run its one script and fetch itself."""

_TEMPLATES = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters |= {
    "duration": wording.duration,
    "either": wording.either,
    "label": wording.label,
    "stage_in_words": stage_in_words,
    "shell": shlex.quote,
    "query": partial(quote, safe=""),
    "number": "{:,.0f}".format,
}
_TEMPLATES.globals |= {
    "figures": figures,
    "methods": METHODS,
    "near_misses": NEAR_MISSES,
    "score_figures": score_figures,
    "style": _STYLE,
    "version": version("calwatch"),
    "wording": wording,
}


def render_report(
    status: Status,
    config: Config,
    *,
    health: Health | None = None,
    as_of: datetime | None = None,
    on_failure: Callable[[str, str], None] | None = None,
) -> str:
    """Draw the report for a governance committee. `as_of` is the time up to which the data are complete.

    A monitor that cannot be drawn is shown as failed, and `on_failure` is given its name and the cause.
    """
    return _render("report", status, config, health, as_of, on_failure)


def render_overview(status: Status, config: Config, health: Health) -> str:
    """Draw every monitor on one screen. The page fetches itself again every few seconds."""
    return _render("overview", status, config, health)


def render_page(status: Status, config: Config, health: Health) -> str:
    """Draw the page of the one monitor in `status`. The page fetches itself again every few seconds."""
    return _render("monitor", status, config, health)


def _render(
    view: Literal["report", "overview", "monitor"],
    status: Status,
    config: Config,
    health: Health | None,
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
        "is_stalled": health is not None and _is_stalled(health),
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
            undrawn = _TEMPLATES.get_template("undrawn.html")
            sections[monitor.name] = Markup(undrawn.render(monitor=shown, anchor=anchors[monitor.name]))
            if on_failure:
                on_failure(monitor.name, drawing.failure)

    return _TEMPLATES.get_template("page.html").render(
        context,
        monitors=sorted(monitors, key=harm),
        sections=sections,
        as_of=as_of,
        now=datetime.now(UTC),
        policy=PAGE_POLICY if is_live else _REPORT_POLICY,
        script=_SCRIPT,
    )


def _section(monitor: MonitorStatus, settings: MonitorConfig, context: dict[str, Any]) -> Markup:
    """Draw all that the page shows of one monitor."""
    html = _TEMPLATES.get_template("monitor.html").render(
        context,
        monitor=monitor,
        settings=settings,
        follow_up=FOLLOW_UP_WORDS[settings.follow_up],
        anchor=context["anchors"][monitor.name],
        alarm=monitor.raised_alarm,
        cells=context["any_cells"].of(monitor),
    )
    return Markup(html)


def _is_stalled(health: Health) -> bool:
    """Whether no episode can close, so that a quiet monitor says nothing about recent patients."""
    return health.stalled or not health.joining or any(feed.stalled for feed in health.feeds)
