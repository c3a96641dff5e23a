"""What every HTML document is made with: the templates, the style sheet and the content security policy."""

import hashlib
import re
import shlex
from base64 import b64encode
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from urllib.parse import quote

from jinja2 import ChoiceLoader, Environment, PackageLoader, PrefixLoader, StrictUndefined
from markupsafe import Markup

from calwatch.config.methods import METHODS
from calwatch.events.account import NEAR_MISSES
from calwatch.web import figures, score_figures
from calwatch.web.diagnosis import plots as diagnosis_plots
from calwatch.wording import page as wording
from calwatch.wording.features import captions
from calwatch.wording.features import diagnosis as diagnosis_words
from calwatch.wording.feeds.clocks import future_records
from calwatch.wording.patients import alerting, stretches
from calwatch.wording.phrases import stage_in_words
from calwatch.wording.sizes import under_versions
from calwatch.wording.terms import MEASURES


def read_asset(name: str, package: str = __package__) -> Markup:
    """Read a style sheet or a script from a package's templates. It goes into the document unescaped."""
    return Markup((files(package) / "templates" / name).read_text(encoding="utf-8"))


def source_hash(text: str) -> str:
    """Name an inline style or script as a content security policy must, to allow it."""
    digest = hashlib.sha256(text.encode()).digest()
    return f"'sha256-{b64encode(digest).decode()}'"


def policy_for(style: str) -> str:
    """Write the content security policy of a document that has this style sheet and no script.

    Were a name ever to slip past escaping, it could still run, style, load and send nothing.
    """
    return (
        f"default-src 'none'; style-src {source_hash(style)}; img-src data:; "
        "base-uri 'none'; form-action 'none'"
    )


def safe_file_name(*names: str) -> str:
    """Name a download, but for its ending, with only such characters as are safe in a header and on any disk.

    >>> safe_file_name("sepsis <ICU>", "by unit")
    'calwatch-sepsis-ICU-by-unit'
    """
    return "-".join(["calwatch", *(re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")[:80] for name in names)])


STYLE = read_asset("page.css")

TEMPLATES = Environment(
    loader=ChoiceLoader(
        [PrefixLoader({"diagnosis": PackageLoader("calwatch.web.diagnosis")}), PackageLoader(__package__)]
    ),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
TEMPLATES.filters |= {
    "duration": wording.duration,
    "either": wording.either,
    "first_few": wording.first_few,
    "label": wording.label,
    "stage_in_words": stage_in_words,
    "shell": shlex.quote,
    "query": partial(quote, safe=""),
    "number": "{:,.0f}".format,
}
TEMPLATES.tests["needing_someone"] = wording.needs_someone
TEMPLATES.globals |= {
    "alerting": alerting,
    "captions": captions,
    "diagnosis_plots": diagnosis_plots,
    "diagnosis_words": diagnosis_words,
    "figures": figures,
    "methods": METHODS,
    "near_misses": NEAR_MISSES,
    "score_figures": score_figures,
    "stretching": stretches,
    "style": STYLE,
    "terms": MEASURES,
    "under_versions": under_versions,
    "version": version("calwatch"),
    "wording": wording,
    "future_records": future_records,
}
