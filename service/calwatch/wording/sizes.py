"""The one sentence that gives an error's direction and size."""

from collections.abc import Sequence

from calwatch.findings.sizes import ErrorSize, Size, UnknownSize
from calwatch.wording.phrases import Subject, times, two_digits

# Below this factor between observed and expected cases, an error is given no direction.
_ABOUT_RIGHT = 1.05
_PASSED = "That has passed."


def size_in_words(size: Size, subject: Subject) -> str:
    """Such as "Under-predicts sepsis: 1.8 times the predicted cases, about 170 extra since 3 May 2025." """
    outcome = subject.outcome
    if size.subgroup:
        outcome += f" in the subgroup {size.subgroup}"
    if isinstance(size, UnknownSize):
        since = subject.date(size.start)
        if size.basis == "passed":
            return f"Predicted {outcome} differently from {since}, in too few patients to say how. {_PASSED}"
        return f"Predicts {outcome} differently since {since}, in too few patients to say how."
    span = _dates(size, subject) + under_versions(size.versions)
    if size.basis == "after_alarm":
        span += ", counting from the alarm"
    sentence = f"{_direction(size, outcome)}: {_amount(size)} {span}."
    return f"{sentence} {_PASSED}" if size.basis == "passed" else sentence


def versions_in_words(versions: Sequence[str]) -> str:
    """Name one or more versions, which are given oldest first.

    >>> [versions_in_words(versions) for versions in (["2"], ["2", "3"], ["2", "3", "4"])]
    ['version 2', 'versions 2 and 3', 'several versions up to 4']
    """
    if len(versions) > 2:
        return f"several versions up to {versions[-1]}"
    return f"version {versions[0]}" if len(versions) == 1 else f"versions {versions[0]} and {versions[1]}"


def under_versions(versions: Sequence[str]) -> str:
    """The end of a sentence that says which versions it is about. It is empty if none is given."""
    return f", under {versions_in_words(versions)}" if versions else ""


def _direction(size: ErrorSize, outcome: str) -> str:
    is_past = size.basis == "passed"
    predicts = "predicted" if is_past else "predicts"
    if size.ranks_worse:
        return f"{'Ranked' if is_past else 'Ranks'} patients less well for {outcome}"
    if size.factor < _ABOUT_RIGHT and size.basis == "after_alarm":
        return f"Predicts {outcome} with the total about right"
    if size.factor < _ABOUT_RIGHT:
        return f"{predicts.capitalize()} {outcome} differently, with the total about right"
    side = "under" if size.extra > 0 else "over"
    if size.against == "usual":
        return f"{'Moved' if is_past else 'Has moved'} towards {side}-predicting {outcome}"
    return f"{side.capitalize()}-{predicts} {outcome}"


def _amount(size: ErrorSize) -> str:
    if size.is_small:
        return f"{_rough_amount(size)} the {size.against} cases"
    difference = f"{two_digits(abs(size.extra)):,.0f} {'extra' if size.extra > 0 else 'fewer'}"
    if size.basis == "early":
        return f"probably {times(size.ratio)} the {size.against} cases, with about {difference}"
    return f"{times(size.ratio)} the {size.against} cases, about {difference}"


def _rough_amount(size: ErrorSize) -> str:
    """Too vague for a small count to be worked out from it."""
    if size.extra > 0:
        return "over twice" if size.factor > 2 else "more than"
    return "under half" if size.factor > 2 else "fewer than"


def _dates(size: ErrorSize, subject: Subject) -> str:
    if size.end is None:
        return f"since {subject.date(size.start)}"
    return f"from {subject.date(size.start)} to {subject.date(size.end)}"
