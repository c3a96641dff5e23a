"""Words for the biases by which a shift in who is treated moves a chart, and for a change they explain."""

from calwatch.config.values import format_duration
from calwatch.findings.warnings import TreatmentMoved, TreatmentTiming
from calwatch.wording.phrases import Subject, percent, times

_ASK_FOR_TIMES = "Ask for treatments and outcomes to be timed to the minute"
_FOLLOW_CONTINUOUSLY = "Set follow_up: continuous and remove treatment.window"
# For each cause, why the chart follows the share treated, and the remedy.
_CAUSES = {
    "dates_alone": ("with dates alone, a treatment hides an onset of the same day", _ASK_FOR_TIMES),
    "whole_hours": ("with times in whole hours, a treatment hides an onset of the same hour", _ASK_FOR_TIMES),
    "early_onsets": (
        "outcomes that begin inside treatment.window stay on the chart, while the treated leave it",
        _FOLLOW_CONTINUOUSLY,
    ),
    "late_treatments": (
        "those patients count as untreated, though treatment may prevent their outcomes",
        _FOLLOW_CONTINUOUSLY,
    ),
}


def coarse_times_in_words(how: str, tick: str) -> str:
    """Say that events are timed only to the `tick`, which is a day or an hour."""
    return (
        f"Some treatments or outcomes {how}, so it is unknown what came first in one {tick}. If both often "
        f"fall in one {tick}, a change in whom clinicians treat can pass for a change in the model."
    )


def mistiming_in_words(warning: TreatmentTiming, subject: Subject) -> str:
    """Say how treatments and outcomes interleave under fixed follow-up, and what to set."""
    signs = []
    remedy = _FOLLOW_CONTINUOUSLY
    window = subject.monitor.treatment.window
    if warning.early_onsets is not None:
        signs.append(
            f"{warning.early_onsets:,} of their {warning.outcomes:,} outcomes began inside treatment.window"
        )
    if warning.late_treatments is not None:
        signs.append(
            f"{warning.late_treatments:,} were treated after treatment.window and still counted as untreated"
        )
    elif window:
        remedy += f", or set outcome.starts: {format_duration(window)}"
    return (
        f"Of the latest {warning.episodes:,} monitored episodes, {' and '.join(signs)}. So a change in whom "
        f"clinicians treat can pass for a change in the model. {remedy}."
    )


def what_moved(warning: TreatmentMoved, subject: Subject) -> str:
    """Say what the chart found, and how treatment moved at the same time."""
    among = f" in {warning.subgroup}" if warning.subgroup else ""
    whose = "treated after treatment.window" if warning.cause == "late_treatments" else "treated"
    verb = "rose" if warning.share_after > warning.share_before else "fell"
    how_many = times(warning.ratio)
    if warning.is_small:
        how_many = "more than" if warning.ratio > 1 else "fewer than"
    return (
        f"From {subject.date(warning.start)} to {subject.date(warning.end)}, untreated patients{among} had "
        f"{how_many} their usual cases of {subject.outcome}, while the share {whose} {verb} from "
        f"{percent(warning.share_before)} to {percent(warning.share_after)}."
    )


def why_no_alarm(warning: TreatmentMoved) -> str:
    """Say why that move could have caused the change."""
    return f"That alone could cause it, so no alarm was raised: {_CAUSES[warning.cause][0]}."


def remedy_for_bias(warning: TreatmentMoved) -> str:
    """Say what would remove the bias."""
    _, remedy = _CAUSES[warning.cause]
    return f"{remedy}. Until then a real change of this size and direction cannot be ruled out."
