"""The words of the warning `features_shifted`."""

from calwatch.findings.feature_warnings import FeaturesShifted
from calwatch.wording.features.groups import in_group
from calwatch.wording.phrases import Subject, listed, sentences

_MOST_NAMED = 3
_SCORES = {
    "rose": "scores rose at the same time.",
    "fell": "scores fell at the same time.",
    "unmoved": "scores have hardly moved.",
}


def shift_in_words(warning: FeaturesShifted, subject: Subject) -> str:
    """Say what has shifted, where and since when, what shifted with it, and what the scores did."""
    where = in_group(warning.by, warning.group)
    what, figures = _what_happened(warning)
    scores = _SCORES.get(warning.scores)
    return sentences(
        f"The input {warning.feature} has {what}{where} since {subject.day(warning.since_day)}: {figures}.",
        f"{_alike(warning.alike)} shifted with it." if warning.alike else None,
        scores and f"{'These' if warning.by else 'The'} patients' {scores}",
    )


def step_after_shift(warning: FeaturesShifted, subject: Subject) -> str:
    """Say whom to ask, and how to end the warning."""
    if warning.what in ("blank", "stuck"):
        question = f"why {warning.feature} no longer reaches the model as it did"
    else:
        question = f"whether the unit or coding of {warning.feature} has changed, or the patients have"
    return f"Ask {subject.owner} {question}. If that was meant, restart."


def _what_happened(warning: FeaturesShifted) -> tuple[str, str]:
    """Give what the feature has done, and the figures that show it."""
    before = f"against {warning.share_before:.0%} before"
    if warning.what == "blank":
        return "gone blank", f"{warning.share_after:.0%} of patients lack it, {before}"
    if warning.typical_before is not None and warning.typical_after is not None:
        typical = f"a typical value is {_value(warning.typical_after)}"
        what = "risen" if warning.what == "high" else "fallen"
        return what, f"{typical}, against {_value(warning.typical_before)} before"
    value = "one value" if warning.value is None else f"the value {_value(warning.value)}"
    what = "been stuck" if warning.what == "stuck" else "changed"
    return what, f"{warning.share_after:.0%} of patients have {value}, {before}"


def _value(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:,.6g}"


def _alike(names: list[str]) -> str:
    """Name a few features, and count the rest.

    >>> _alike(["ph"]), _alike(["a", "b", "c", "d", "e"])
    ('The input ph', 'The inputs a, b, c and 2 more')
    """
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return f"The input{'s' if len(names) > 1 else ''} {listed(names, 'and')}"
