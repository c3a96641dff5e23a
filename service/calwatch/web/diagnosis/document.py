"""Draws what `calwatch diagnose --report` writes: one HTML document, which loads nothing else."""

from datetime import UTC, datetime

from calwatch.config import Config
from calwatch.events.diagnosis import Diagnosis
from calwatch.monitoring.verdicts.containment import Attempt
from calwatch.web.templating import STYLE, TEMPLATES, policy_for
from calwatch.wording.page import Calendar


def render_diagnosis(diagnosis: Diagnosis, config: Config) -> str:
    """Draw one monitor's diagnosis. If its plots cannot be drawn, it keeps its sentences and says why."""
    template = TEMPLATES.get_template("diagnosis/document.html")
    # The template gets nothing else of the configuration, so no secret can show.
    context = {
        "diagnosis": diagnosis,
        "min_cell": config.min_cell,
        "calendar": Calendar(config.zone),
        "now": datetime.now(UTC),
        "policy": policy_for(STYLE),
    }
    with Attempt("drawing") as drawing:
        return template.render(context, failure=None)
    return template.render(context, failure=drawing.failure)
