"""What `calwatch recalibrate` says of the correction that it has fitted."""

import json
from collections.abc import Iterator
from datetime import tzinfo

from calwatch.config.trials.corrections import Correction
from calwatch.events.assessment import Level
from calwatch.events.proof.recalibration import Alerting, Recalibration, Workload
from calwatch.events.risks import HIGHEST_RISK, LOWEST_RISK
from calwatch.findings.recalibration import NEXT_PATIENTS
from calwatch.wording.phrases import date_in_words, listed, percent, printable, times

# A flag rate that changes by this factor is said in a sentence, at the top.
_MUCH = 1.2
_HEADINGS = ("threshold", "flagged", "flags right (PPV)", "cases flagged (sensitivity)")


def formula_of(correction: Correction) -> str:
    """Write a correction as arithmetic that a spreadsheet, SQL or a program can take over.

    >>> formula_of(Correction(intercept=-0.5, slope=0.8))
    'p = min(max(risk, 0.0001), 0.9999); corrected = 1 / (1 + exp(-(-0.5000 + 0.8000 * ln(p / (1 - p)))))'
    """
    log_odds = f"{correction.intercept:.4f} + {correction.slope:.4f} * ln(p / (1 - p))"
    return f"p = min(max(risk, {LOWEST_RISK}), {HIGHEST_RISK}); corrected = 1 / (1 + exp(-({log_odds})))"


def recalibration_lines(correction: Recalibration, zone: tzinfo) -> Iterator[str]:
    """Give the correction and how sure it is, what it does to the alerts, and how to try it."""
    yield from map(printable, _correction(correction, zone))
    for part in (_alerts(correction), _how_to_use(correction)):
        yield ""
        yield from map(printable, part)


def _correction(correction: Recalibration, zone: tzinfo) -> Iterator[str]:
    intercept = correction.intercept
    slope = correction.slope
    fitted_on = correction.fitted_on
    scope = f", in the subgroup {correction.subgroup} alone" if correction.subgroup else ""
    yield (
        f"{correction.monitor}{scope}: corrected log odds = {intercept.value:.4f} + {slope.value:.4f} "
        "* its log odds"
    )
    changes = [f"{percent(risk)} becomes {percent(new.value)}" for risk, new in correction.examples]
    if changes:
        yield f"  A risk of {listed(changes, 'and')}."
    dates = f"{date_in_words(fitted_on.start, zone)} to {date_in_words(fitted_on.end, zone)}"
    yield f"  It is fitted to {fitted_on.episodes:,} episodes from {dates}, with {_ratio(fitted_on)}."
    trial = _ratio(correction.held_out_corrected)
    yield f"  As a test, a fit to their first two thirds left the last third with {trial}."
    yield (
        f"  The chance that it brings the next {NEXT_PATIENTS:,} patients within a tenth of the predicted "
        f"cases is about {percent(correction.outlook.within_a_tenth)}."
    )
    for caution in correction.cautions:
        yield f"  Caution: {caution}"


def _alerts(correction: Recalibration) -> Iterator[str]:
    """Say what becomes of the workload, and which threshold would keep it."""
    if not correction.workload:
        yield "The monitor has no `threshold`. Set it before you deploy this, to see the effect on alerts."
        return
    yield from filter(None, map(_change_of_workload, correction.workload))
    keeping = correction.same_workload_threshold
    if keeping is not None and correction.subgroup:
        yield f"A threshold of {keeping:g} for everybody keeps today's workload, but changes who is flagged."
    elif keeping is not None:
        yield f"A threshold of {keeping:g} keeps today's workload: it flags the same patients as now."

    for workload in correction.workload:
        yield f"  {workload.subgroup or 'all patients':<20}  {'  '.join(_HEADINGS)}"
        rows = {
            "today": workload.before,
            "corrected": workload.after,
            "same workload": workload.same_workload,
        }
        yield from (_row(name, alerting) for name, alerting in rows.items() if alerting)
    shown = [alerting for workload in correction.workload for alerting in (workload.before, workload.after)]
    if not all(alerting.flag_rate and alerting.ppv and alerting.sensitivity for alerting in shown):
        yield "A dash stands for a figure that would rest on too few patients, or on too few untreated ones."


def _change_of_workload(workload: Workload) -> str | None:
    """Say in a sentence that the flag rate changes much, if it does."""
    before = workload.before.flag_rate
    after = workload.after.flag_rate
    if not (before and after) or max(before.value, after.value) <= _MUCH * min(before.value, after.value):
        return None
    whom = f"the subgroup {workload.subgroup}" if workload.subgroup else "patients"
    direction = "rises" if after.value > before.value else "falls"
    return (
        f"The workload {direction}: at today's threshold it would flag {percent(after.value)} of {whom}, "
        f"where {percent(before.value)} are flagged now."
    )


def _row(name: str, alerting: Alerting) -> str:
    measures = (alerting.flag_rate, alerting.ppv, alerting.sensitivity)
    cells = [f"{alerting.threshold:g}", *(percent(measure.value) if measure else "-" for measure in measures)]
    aligned = (cell.rjust(len(heading)) for cell, heading in zip(cells, _HEADINGS, strict=True))
    return f"    {name:<18}  {'  '.join(aligned)}"


def _how_to_use(correction: Recalibration) -> Iterator[str]:
    """Give the lines that try it as a challenger, and the formula that deploys it."""
    # JSON is YAML too, and keeps a name such as 2.10 or `unit: icu` as text.
    keys = {
        "intercept": f"{correction.intercept.value:.4f}",
        "slope": f"{correction.slope.value:.4f}",
        "subgroup": correction.subgroup and json.dumps(correction.subgroup, ensure_ascii=False),
        "fitted_through": correction.fitted_through,
        "fitted_to": json.dumps(correction.fitted_to, ensure_ascii=False),
    }
    written = ", ".join(f"{key}: {value}" for key, value in keys.items() if value)
    yield "To try it on later patients first, add this to the monitor, and read `calwatch review`:"
    yield "    challengers:"
    yield f"      - name: corrected-{correction.fitted_through}"
    yield f"        correction: {{{written}}}"
    whose = f"the risks of the subgroup {correction.subgroup}" if correction.subgroup else "every risk"
    yield f"To deploy it, apply this to {whose}, and send the scores under a new model_version:"
    yield from (f"    {step}" for step in correction.formula.split("; "))


def _ratio(level: Level) -> str:
    return f"{times(level.ratio)} the predicted cases ({level.low:.2f} to {level.high:.2f})"
