"""The overview, a monitor's page and the report: one HTML document each, which loads nothing else."""

import hashlib
import shlex
from base64 import b64encode
from datetime import UTC, datetime
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from calwatch.config import Config
from calwatch.config.methods import METHODS
from calwatch.events.account import NEAR_MISSES
from calwatch.events.health import Health
from calwatch.events.status import ReplayStatus, Status
from calwatch.monitoring.verdicts.verdict import harm, other_warnings
from calwatch.web import figures, score_figures, wording
from calwatch.web.attention import acknowledgement, raised_alarm
from calwatch.web.cells import Cells

_STYLE, _SCRIPT = (
    Markup((files(__package__) / "templates" / name).read_text(encoding="utf-8"))
    for name in ("page.css", "refresh.js")
)


def _source_hash(text: str) -> str:
    return f"'sha256-{b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


# Were a name ever to slip past escaping, it could still run, style, load and send nothing.
_REPORT_POLICY = (
    f"default-src 'none'; style-src {_source_hash(_STYLE)}; img-src data:; "
    "base-uri 'none'; form-action 'none'"
)
PAGE_POLICY = f"{_REPORT_POLICY}; script-src {_source_hash(_SCRIPT)}; connect-src 'self'"
_LIVE = {"as_of": None, "live": True, "policy": PAGE_POLICY, "script": _SCRIPT}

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
    "shell": shlex.quote,
    "query": partial(quote, safe=""),
    "number": "{:,.0f}".format,
}
_TEMPLATES.globals |= {
    "acknowledgement": acknowledgement,
    "figures": figures,
    "methods": METHODS,
    "near_misses": NEAR_MISSES,
    "raised_alarm": raised_alarm,
    "other_warnings": other_warnings,
    "score_figures": score_figures,
    "style": _STYLE,
    "version": version("calwatch"),
    "wording": wording,
}


def render_report(
    status: Status, config: Config, *, health: Health | None = None, as_of: datetime | None = None
) -> str:
    """The report for a governance committee. `as_of` is the time up to which the data are complete."""
    return _render("report", status, config, health=health, as_of=as_of, live=False, policy=_REPORT_POLICY)


def render_overview(status: Status, config: Config, health: Health) -> str:
    """Every monitor on one screen. It fetches itself again every few seconds, as the next does."""
    return _render("overview", status, config, health=health, **_LIVE)


def render_page(status: Status, config: Config, health: Health) -> str:
    """The page of the status's one monitor."""
    return _render("monitor", status, config, health=health, **_LIVE)


def _render(view: str, status: Status, config: Config, **context: object) -> str:
    # Templates get the monitors' settings and nothing else of the configuration, so no secret can show.
    return _TEMPLATES.get_template("page.html").render(
        view=view,
        account=status.account if isinstance(status, ReplayStatus) else None,
        monitors=sorted(status.monitors, key=harm),
        settings={monitor.name: monitor for monitor in config.monitors},
        anchors={monitor.name: f"m{index}" for index, monitor in enumerate(status.monitors, 1)},
        any_cells=Cells(config.min_cell),
        calendar=wording.Calendar(config.zone),
        now=datetime.now(UTC),
        **context,
    )
