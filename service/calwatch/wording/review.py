"""How the review puts things, in its document and in the terminal."""

from collections.abc import Mapping, Sequence
from datetime import date

from calwatch.events.output import Measure
from calwatch.events.review import BreakInResults
from calwatch.wording.terms import MEASURES, MeasureTerm

# A model is called about right only if its whole interval is within this factor of 1.
_MARGIN = 1.25
# A sentence names no more groups of one kind than this.
_MOST_GROUPS = 3

_NAMES_IN_A_SENTENCE = {"level": "the ratio of cases to predicted", "auc": "AUC", "ppv": "PPV"}
_BREAKS = {
    "upgraded": "calwatch was upgraded from a release that kept less",
    "redefined": "the monitor was restarted with settings that make other episodes",
    "removed": "the monitor was out of the configuration",
    "failed": "the monitor had failed",
    "lost": "Kafka lost predictions",
}
# How the episodes of a fate count, where that is not through the untreated patients who are like them.
_PARTS_IN_FIGURES = {
    "monitored": "Yes.",
    "uncovered": "No, but for any time before the gap.",
    **dict.fromkeys(("open", "ineligible", "early_outcome"), "No."),
}

WHERE_THE_REST_IS = (
    "Shares are corrected for treatment. Add --report FILE for intervals, groups, versions and alerts."
)
EVERY_VERSION = "The table covers every version together."
STAR_FOR_A_PART = "*: the review covers only a part of this period."
NOT_WHOLE = "Some episodes may have no row. `calwatch review` says from when the results are whole."
SOME_BREAKS = "The results have a break in these dates, so some episodes may be missing or not comparable."
ANOTHER_THRESHOLD = (
    "The threshold has changed, and each patient is counted under the one that was then in force."
)
SOME_IN_A_HOLE = (
    "Some of these patients were counted before a hole in a feed was known, which may make the model look "
    "wrong. The last section says which, and `calwatch mend` corrects them."
)
SOME_UNCOVERED = "Some episodes are left out, because a feed may have been incomplete."
RESTS_ON_THE_CURVE = (
    "At some scores hardly any patient went untreated, so the figures rest partly on a fitted curve."
)

COUNTS = {
    "episodes": "Episodes",
    "observed": "Untreated cases",
    "predicted": "Predicted",
    "flagged": "Episodes flagged",
    "alerts": "Alerts",
}
"""The heading of each column of counts."""

ALERT_MEASURES = {
    "per_100_days": MeasureTerm(
        "Alerts per 100 days",
        "{:,.1f}",
        "An alert is a rise of the score to the threshold, and a day is one patient's day at risk.",
        lambda alerts: f"100 patients at risk set off {alerts:,.1f} alerts a day",
    ),
    "flags_per_case": MeasureTerm(
        "Flags per case",
        "{:,.1f}",
        "How many patients are flagged for each case that is found, which is 1 over the PPV.",
        lambda flags: f"{flags:,.1f} patients would be flagged for each case found",
    ),
    "treated_after_alert": MeasureTerm(
        "Treated after an alert",
        "{:.0%}",
        "The share of flagged patients who were treated at or after their first alert.",
        lambda share: f"of 100 flagged patients, {100 * share:.0f} were then treated",
    ),
    "lead_hours": MeasureTerm(
        "Lead time, hours",
        "{:,.1f}",
        "The median time from the first alert to the outcome.",
        lambda hours: f"half of the flagged cases had {hours:,.1f} hours of warning or more",
    ),
}
"""The measures of what the alerts cost, by their names in the JSON."""

AT_THRESHOLD = ("flag_rate", "sensitivity", "specificity", "ppv", "net_benefit")
"""The measures that depend on a threshold."""

_GAIN = MeasureTerm(
    "Gain",
    "{:z.5f}",
    "How much lower the challenger's Brier score is, which is the mean squared gap between a patient's risk "
    "and what happened. Above 0 the challenger is better.",
    lambda gain: f"its Brier score is {abs(gain):.5f} {'lower' if gain > 0 else 'higher'}",
)

TERMS = MEASURES | ALERT_MEASURES | {"gain": _GAIN}

REASONS = {
    "too_few_episodes": ("too small", "there are too few episodes"),
    "too_few_outcomes": ("few cases", "too few patients had the outcome, or too few did not"),
    "too_few_untreated": ("few untreated", "too few patients went untreated to speak for the others"),
    "no_threshold": ("no threshold", "the monitor has no threshold"),
    "none_flagged": ("none flagged", "no patient was flagged"),
    "labels": ("labels", "the model gives labels, and not risks"),
    "selection_bias": ("biased", "the monitor assumes that the untreated do not speak for all patients"),
    "not_kept": (
        "not kept",
        "an earlier release of calwatch, or the other kind of follow-up, did not keep what it needs",
    ),
    "no_fit": ("no fit", "the scores are all alike, or they separate the outcomes perfectly"),
    "rescored": (
        "rescored",
        "many patients were treated on later scores, which only continuous follow-up can allow for",
    ),
    "late_treatment": (
        "treated late",
        "many flagged patients were treated after treatment.window, and so wrongly count as untreated",
    ),
    "no_subgroup": ("no subgroup", "the correction is for a subgroup that no episode is known to be in"),
    "too_few": ("too few", "there is too little to estimate it from"),
    "small": ("hidden", "it would point to a handful of patients"),
    "cover": ("held back", "with the other figures, it would give away one that is not shown"),
}
"""For each reason why a figure is not given, what its cell says, and a clause that follows "because"."""


def heading(column: str) -> str:
    """The heading of a column of counts or of estimates."""
    return COUNTS[column] if column in COUNTS else TERMS[column].heading


def count(number: float) -> str:
    """Write a count, or a predicted one.

    >>> count(1200), count(1200.4), count(3.14), count(0)
    ('1,200', '1,200', '3.1', '0')
    """
    return f"{number:.1f}" if isinstance(number, float) and number < 10 else f"{number:,.0f}"


def interval(column: str, measure: Measure) -> str:
    """Write an estimate's interval briefly: with a dash, unless that would meet a minus sign."""
    low = TERMS[column].figure(measure.low).removesuffix("%")
    high = TERMS[column].figure(measure.high)
    return f"{low} to {high}" if measure.low < 0 else f"{low}\N{EN DASH}{high}"


def reading(column: str, measure: Measure) -> str:
    """Say in a clause what one estimate means."""
    if column == "slope" and measure.low <= 1 <= measure.high:
        return "it is not shown that its risks are too extreme or too alike"
    if column == "slope" and _is_close_to_1(measure):
        return TERMS[column].reading(measure.value).replace(" too ", " slightly too ")
    if column == "net_benefit" and measure.value < 0:
        return f"its false flags outweigh the cases found, by {-1000 * measure.value:.0f} in 1,000 patients"
    return TERMS[column].reading(measure.value)


def day(when: date) -> str:
    """Write a date, such as 2 Jan 2025, that never breaks across lines."""
    return f"{when.day}\N{NO-BREAK SPACE}{when:%b}\N{NO-BREAK SPACE}{when.year}"


def days(first: date | None, last: date | None) -> str:
    """Write a stretch of days, of which either end may be open.

    >>> days(None, None), days(None, date(2025, 1, 2)).split()
    ('on any date', ['up', 'to', '2', 'Jan', '2025'])
    """
    if first and last:
        return f"from {day(first)} to {day(last)}"
    if first:
        return f"from {day(first)} on"
    return f"up to {day(last)}" if last else "on any date"


def level_sentence(who: str, outcome: str, level: Measure, observed: float, predicted: float) -> str:
    """Say whether a model's risks were right on average. `who` is the model, or one version of it."""
    cases = f"{count(observed)} cases against {count(predicted)} predicted among the untreated"
    if not observed and level.high < 1:
        return f"{who} had {cases}. Check that outcomes are arriving, and under the monitor's codes."
    is_close = _is_close_to_1(level)
    if level.low > 1 or level.high < 1:
        side = "under" if level.low > 1 else "over"
        return f"{who} {'slightly ' if is_close else ''}{side}-predicted {outcome}: {cases}."
    if is_close:
        return f"{who} predicted {outcome} about right on average: {cases}."
    return (
        f"{who} had {cases}, which leaves it open whether its risks are right: the truth may be anywhere "
        f"from {level.low:.2f} to {level.high:.2f} times the predicted."
    )


def _is_close_to_1(measure: Measure) -> bool:
    return measure.low >= 1 / _MARGIN and measure.high <= _MARGIN


def no_level_sentence(who: str, reason: str) -> str:
    """Say that a model's risks cannot be judged, and why."""
    if reason in ("small", "cover"):
        return f"{who} is not judged here, because its figures would point to a handful of patients."
    return f"{who} cannot be judged, because {REASONS[reason][1]}."


def gives_labels(who: str) -> str:
    """Say why a classifier has no sentence about its risks."""
    return f"{who} gives labels, and not risks."


def nothing_to_review(first_day: date | None, last_day: date | None) -> str:
    """Say that no episode counts."""
    when = f" {days(first_day, last_day)}" if first_day or last_day else " yet"
    return f"Nothing is known of this model, because it has no episode to review{when}."


def alerting_sentence(outcome: str, sensitivity: Measure, ppv: Measure) -> str:
    """Say what alerting achieves, with no term of art."""
    return (
        f"Had nobody been treated, it would have flagged {100 * sensitivity.value:.0f} of 100 cases in time, "
        f"and of 100 flagged patients, {100 * ppv.value:.0f} would have had {outcome}."
    )


def no_alerting_sentence(reason: str) -> str:
    """Say why nothing is said of what alerting achieves."""
    if reason in ("small", "cover"):
        return "How many cases its alerts find is hidden, since that would point to a handful of patients."
    return f"How many cases its alerts find is not known, because {REASONS[reason][1]}."


def whole_only_from(first_day: date) -> str:
    """Warn that the earliest episodes may be missing."""
    return f"The results are whole only from {day(first_day)}, so earlier episodes may be missing."


def break_sentence(found: BreakInResults) -> str:
    """Say where a monitor's results do not simply go on, and why."""
    cause = _BREAKS[found.cause] + (f" ({', '.join(found.changed)})" if found.changed else "")
    if found.misses_episodes:
        return (
            f"Episodes that opened {days(found.first_day, found.last_day)} may be missing, because {cause}."
        )
    when = f"Around {day(found.last_day)}" if found.last_day else "At one point"
    return f"{when}, {cause}, so figures from before and after may not be comparable."


def part_in_figures(fate: str, *, has_where: bool) -> str:
    """Say whether the episodes of a fate are in the review's figures."""
    if fate == "incomplete":
        return "Yes, unless a value is missing that says whether it watches them." if has_where else "Yes."
    return _PARTS_IN_FIGURES.get(fate, "Yes, through untreated patients like them.")


def groups_with_gaps(groups: Mapping[str, Sequence[str]]) -> str:
    """Name the groups that have a gap. They are given by what divides the patients.

    >>> groups_with_gaps({"unit": ["ICU"], "age": ["a", "b", "c", "d"]})
    "Some groups' figures differ from the largest group's: by unit (ICU) and by age (4 groups)."
    """
    clauses = [
        f"by {by} ({', '.join(names) if len(names) <= _MOST_GROUPS else f'{len(names)} groups'})"
        for by, names in groups.items()
    ]
    return f"Some groups' figures differ from the largest group's: {' and '.join(clauses)}."


def spans_a_change(change: date) -> str:
    """Warn that figures over the whole of some dates blur an alarm's change within them."""
    return f"These figures mix the patients from before and after the change of {day(change)}."


def gap_sentence(group: str, reference: str | None, ratios: Mapping[str, Measure | None]) -> str:
    """Say in which measures a group differs from the largest. A ratio is None if it is hidden."""
    clauses = []
    for column, ratio in ratios.items():
        name = _NAMES_IN_A_SENTENCE.get(column, heading(column).lower())
        if ratio and ratio.value < 0:
            clauses.append(f"{name} is below 0")
        elif ratio:
            clauses.append(f"{name} is {ratio.value:.2f} times as high ({ratio.low:.2f} to {ratio.high:.2f})")
        else:
            clauses.append(f"{name} differs")
    return f"{group}, against {reference}: {'; '.join(clauses)}."
