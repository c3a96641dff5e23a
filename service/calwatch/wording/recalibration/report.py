"""What `calwatch recalibrate` says of the correction that it has fitted."""

import json
from collections.abc import Iterator
from datetime import tzinfo

from calwatch.config.trials.corrections import Correction
from calwatch.events.assessment import Level
from calwatch.events.output import Measure
from calwatch.events.proof.recalibration import Alerting, Recalibration, Workload
from calwatch.events.risks import HIGHEST_RISK, LOWEST_RISK
from calwatch.findings.recalibration import NEXT_PATIENTS
from calwatch.wording.phrases import date_in_words, percent, printable, times

# A flag rate that changes by this factor is said in a sentence, at the top.
_MUCH = 1.2


def formula_of(correction: Correction) -> str:
    """Write a correction as arithmetic that a spreadsheet, SQL or a program can take over.

    >>> formula_of(Correction(intercept=-0.5, slope=0.8))
    'p = min(max(risk, 0.0001), 0.9999); corrected = 1 / (1 + exp(-(-0.5000 + 0.8000 * ln(p / (1 - p)))))'
    """
    log_odds = f"{correction.intercept:.4f} + {correction.slope:.4f} * ln(p / (1 - p))"
    return f"p = min(max(risk, {LOWEST_RISK}), {HIGHEST_RISK}); corrected = 1 / (1 + exp(-({log_odds})))"


def recalibration_lines(correction: Recalibration, zone: tzinfo) -> Iterator[str]:
    """Give the correction, what it does to risks and to alerts, how sure it is, and how to try it."""
    parts = [_line(correction), _alerts(correction), _evidence(correction, zone), _how_to_use(correction)]
    for number, part in enumerate(parts):
        if number:
            yield ""
        yield from map(printable, part)


def _line(correction: Recalibration) -> Iterator[str]:
    intercept = correction.intercept
    slope = correction.slope
    scope = f", in the subgroup {correction.subgroup} alone" if correction.subgroup else ""
    yield f"{correction.monitor}{scope}:"
    yield f"  corrected log odds = {intercept.value:.4f} + {slope.value:.4f} * its log odds"
    yield f"  intercept  {_with_interval(intercept)}"
    if slope.low < slope.high:
        yield f"  slope      {_with_interval(slope)}"
    else:
        yield "  slope      kept at 1, as the data show no other"
    for risk, corrected in correction.examples:
        bounds = f"{percent(corrected.low)} to {percent(corrected.high)}"
        yield f"  a risk of {percent(risk)} becomes {percent(corrected.value)} ({bounds})"


def _alerts(correction: Recalibration) -> Iterator[str]:
    """Say what becomes of the workload, and which threshold would keep it."""
    if not correction.workload:
        yield "The monitor has no `threshold`, so nothing says how many more or fewer would be flagged."
        yield "Set it to the risk at which the model alerts, and run this again before you deploy this."
        return
    yield from filter(None, map(_change_of_workload, correction.workload))
    keeping = correction.same_workload_threshold
    if keeping is not None and correction.subgroup:
        yield f"A threshold of {keeping:g} for everybody keeps today's workload, but changes who is flagged."
    elif keeping is not None:
        yield f"A threshold of {keeping:g} keeps today's workload: it flags the same patients as now."

    for workload in correction.workload:
        yield f"  {workload.subgroup or 'all patients':<20}  threshold  flagged   PPV  sensitivity"
        rows = {
            "today": workload.before,
            "corrected": workload.after,
            "same workload": workload.same_workload,
        }
        yield from (_row(name, alerting) for name, alerting in rows.items() if alerting)
    yield "PPV is the share of the flagged who would have the outcome if nobody were treated. Sensitivity"
    yield "is the share of outcomes that would be flagged. An episode is flagged by its highest score."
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
    flagged, ppv, sensitivity = (percent(measure.value) if measure else "-" for measure in measures)
    return f"    {name:<18}  {alerting.threshold:>9g}  {flagged:>7}  {ppv:>4}  {sensitivity:>11}"


def _evidence(correction: Recalibration, zone: tzinfo) -> Iterator[str]:
    outlook = correction.outlook
    lasting = outlook.lasting_level
    yield f"Fitted to {_episodes(correction.fitted_on, zone)}. Intervals are 95%."
    yield f"  uncorrected  {_ratio(correction.fitted_on)}"
    yield (
        f"  lasting      {times(lasting.value)} ({lasting.low:.2f} to {lasting.high:.2f}), "
        "once wander and seasons are averaged out"
    )
    yield (
        f"  corrected    the chance that the next {NEXT_PATIENTS:,} patients are within a tenth is about "
        f"{percent(outlook.within_a_tenth)}"
    )
    yield f"Held out: {_episodes(correction.held_out, zone)}."
    yield f"  uncorrected  {_ratio(correction.held_out)}"
    yield f"  corrected    {_ratio(correction.held_out_corrected)}, by a fit to the earlier episodes alone"
    yield f"  the Brier score falls by {_with_interval(correction.brier_gain, digits=4)}"
    for caution in correction.cautions:
        yield f"Caution: {caution}"


def _how_to_use(correction: Recalibration) -> Iterator[str]:
    """Give the lines that try it as a challenger, and the formula that deploys it."""
    yield "To try it on later patients before anyone deploys it, add this to the monitor:"
    yield "    challengers:"
    yield f"      - name: corrected-{correction.fitted_through}"
    yield "        correction:"
    yield f"          intercept: {correction.intercept.value:.4f}"
    yield f"          slope: {correction.slope.value:.4f}"
    # JSON is YAML too, and keeps a name such as 2.10 or `unit: icu` as text.
    if correction.subgroup:
        yield f"          subgroup: {json.dumps(correction.subgroup, ensure_ascii=False)}"
    yield f"          fitted_through: {correction.fitted_through}"
    yield f"          fitted_to: {json.dumps(correction.fitted_to, ensure_ascii=False)}"
    whose = f"the risks of the subgroup {correction.subgroup}" if correction.subgroup else "every risk"
    yield f"To deploy it, apply this to {whose}, under a new model_version so that it is applied once:"
    yield from (f"    {step}" for step in correction.formula.split("; "))


def _with_interval(measure: Measure, digits: int = 2) -> str:
    return f"{measure.value:.{digits}f} ({measure.low:.{digits}f} to {measure.high:.{digits}f})"


def _episodes(level: Level, zone: tzinfo) -> str:
    dates = f"{date_in_words(level.start, zone)} to {date_in_words(level.end, zone)}"
    return f"{level.episodes:,} episodes from {dates}, with {level.observed:,} outcomes"


def _ratio(level: Level) -> str:
    return f"{times(level.ratio)} the predicted cases ({level.low:.2f} to {level.high:.2f})"
