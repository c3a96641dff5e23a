"""The status page and the report: one HTML document each, which loads nothing else."""

import hashlib
import shlex
from base64 import b64encode
from datetime import UTC, datetime
from importlib.metadata import version
from importlib.resources import files

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from calwatch.config import Config
from calwatch.config.methods import METHODS
from calwatch.events.health import Health
from calwatch.events.status import Status
from calwatch.web import figures, wording
from calwatch.web.attention import acknowledgement, raised_alarm, share_of_limit, urgency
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

_TEMPLATES = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_TEMPLATES.filters |= {"duration": wording.duration, "shell": shlex.quote, "number": "{:,.0f}".format}
_TEMPLATES.globals |= {
    "acknowledgement": acknowledgement,
    "figures": figures,
    "methods": METHODS,
    "raised_alarm": raised_alarm,
    "share_of_limit": share_of_limit,
    "style": _STYLE,
    "version": version("calwatch"),
    "wording": wording,
}


def render_report(
    status: Status, config: Config, *, health: Health | None = None, as_of: datetime | None = None
) -> str:
    """The report for a governance committee. `as_of` is the time up to which the data are complete."""
    return _render(status, config, health=health, as_of=as_of, live=False, policy=_REPORT_POLICY)


def render_page(status: Status, config: Config, health: Health) -> str:
    """The status page, which fetches itself again every few seconds."""
    return _render(status, config, health=health, as_of=None, live=True, policy=PAGE_POLICY, script=_SCRIPT)


def _render(status: Status, config: Config, **context: object) -> str:
    # Templates get the monitors' settings and nothing else of the configuration, so no secret can show.
    return _TEMPLATES.get_template("page.html").render(
        monitors=sorted(status.monitors, key=urgency),
        settings={monitor.name: monitor for monitor in config.monitors},
        anchors={monitor.name: f"m{index}" for index, monitor in enumerate(status.monitors, 1)},
        cells=Cells(config.min_cell),
        calendar=wording.Calendar(config.zone),
        now=datetime.now(UTC),
        **context,
    )
