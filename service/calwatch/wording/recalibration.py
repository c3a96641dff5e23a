"""What `calwatch recalibrate` says of the correction that it has fitted."""

from collections.abc import Iterator
from datetime import tzinfo

from calwatch.events.assessment import Level, Recalibration
from calwatch.events.output import Measure
from calwatch.wording.phrases import date_in_words, percent, times


def recalibration_lines(correction: Recalibration, zone: tzinfo) -> Iterator[str]:
    """The correction, what it does to some risks, and how well it did on data that it was not fitted to."""
    intercept = correction.intercept
    slope = correction.slope
    scope = f", in the subgroup {correction.subgroup} alone" if correction.subgroup else ""
    yield f"{correction.monitor}{scope}:"
    yield f"  corrected log odds = {intercept.value:.3f} + {slope.value:.3f} * its log odds"
    yield f"  intercept  {_with_interval(intercept)}"
    if slope.low < slope.high:
        yield f"  slope      {_with_interval(slope)}"
    else:
        yield "  slope      kept at 1, as the data show no other"
    for risk, corrected in correction.examples:
        bounds = f"{percent(corrected.low)} to {percent(corrected.high)}"
        yield f"  a risk of {percent(risk)} becomes {percent(corrected.value)} ({bounds})"

    yield ""
    yield f"Fitted to {_episodes(correction.fitted_on, zone)}. Intervals are 95%."
    yield f"Held out: {_episodes(correction.held_out, zone)}."
    yield f"  uncorrected  {_ratio(correction.held_out)}"
    yield f"  corrected    {_ratio(correction.held_out_corrected)}, by a fit to the earlier episodes alone"
    yield f"  the Brier score falls by {_with_interval(correction.brier_gain, digits=4)}"
    for caution in correction.cautions:
        yield f"Caution: {caution}"


def _with_interval(measure: Measure, digits: int = 2) -> str:
    return f"{measure.value:.{digits}f} ({measure.low:.{digits}f} to {measure.high:.{digits}f})"


def _episodes(level: Level, zone: tzinfo) -> str:
    dates = f"{date_in_words(level.start, zone)} to {date_in_words(level.end, zone)}"
    return f"{level.episodes:,} episodes from {dates}, with {level.observed:,} outcomes"


def _ratio(level: Level) -> str:
    return f"{times(level.ratio)} the predicted cases ({level.low:.2f} to {level.high:.2f})"
