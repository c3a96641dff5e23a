"""What a random hold-out shows, in words."""

from collections.abc import Sequence

from calwatch.events.output import Measure
from calwatch.events.proof.hold_out import ArmCounts, DrawnStretch, FlawKind, HoldOutFlaw, HoldOutReview
from calwatch.wording.phrases import listed, percent
from calwatch.wording.review import days

QUESTION = "Do its alerts help patients?"
NO_CLAIM = "Without a random hold-out, this review makes no claim that a model's alerts help patients."
METHOD = (
    "Each patient counts once, in the arm that was drawn for their first score, whether or not they were "
    "treated. Differences compare patients of the same week, and for cases also of a like first score, so "
    "they need not equal what the shares alone give. Each range is a 95% interval that holds however often "
    "the review is read."
)

# A sentence lists no more stretches than this.
_MOST_STRETCHES = 4
_DRAW = "Draw each patient's arm with calwatch.in_hold_out, and send it with every score."
_LEFT_SOONER = (
    "But patients left sooner where the scores were shown, so check that onsets after they left are recorded."
)
_FLAWS: dict[FlawKind, str] = {
    "none_hidden": (
        "no score has come with hidden: true, so either none is hidden or the hidden ones are not sent"
    ),
    "unreadable": "many scores have a hidden that is neither true nor false",
    "only_flagged": "only flagged scores are marked as hidden, which makes the hidden arm the sicker one",
    "never_together": "scores were hidden at some times and shown at others, and never both at once",
    "switched": "many patients had some scores shown and others hidden",
    "redrawn": "many patients were in the other arm when they were scored again",
    "first_score": "the arms differ in their first scores",
    "version": "the arms differ in their model_version",
    "producer": "the arms differ in their producer",
    "time_of_day": "the arms differ in the time of day of their first scores",
    "day_of_week": "the arms differ in the weekday of their first scores",
    "lost_unevenly": "the outcome is unknown more often in one arm than in the other",
}


def flaws_in_words(flaws: Sequence[HoldOutFlaw]) -> str:
    """Say why a hold-out is unsound, and what to do."""
    kinds = {flaw.kind for flaw in flaws}
    advice = _DRAW
    if kinds == {"wrong_share"}:
        advice = "Correct hold_out.share or the scoring service, and check that it sends every hidden score."
    elif kinds == {"lost_unevenly"}:
        advice = "Use an outcome that is recorded for everybody."
    reasons = "; ".join(map(_flaw, flaws))
    return f"The hold-out cannot show whether the alerts help: {reasons}. {advice}"


def _flaw(flaw: HoldOutFlaw) -> str:
    if flaw.kind == "group":
        return f"the arms differ by {flaw.by}"
    if flaw.kind != "wrong_share":
        return _FLAWS[flaw.kind]
    configured = percent(flaw.configured or 0)
    if flaw.share is None:
        return f"the share of patients who were hidden is far from the {configured} that is configured"
    return f"{percent(flaw.share)} of patients were hidden, where {configured} is configured"


def verdict_sentence(found: HoldOutReview, outcome: str) -> str:
    """Answer the question, with the size of the effect where that may be shown."""
    if found.flaws:
        return flaws_in_words(found.flaws)
    if found.hidden is None:
        return (
            "It is not known whether the alerts help: too few of these patients were followed while both "
            "arms of the hold-out were being drawn."
        )
    size = found.outcome_difference
    cases = f"cases of {outcome}"
    if found.verdict == "undecided":
        if size is None:
            return "It is not yet known whether the alerts help: an arm of the hold-out has too few cases."
        return (
            f"It is not yet known whether the alerts help: for each 1,000 patients, showing the scores may "
            f"prevent as many as {_in_1000(size.low)} {cases}, or add as many as {_in_1000(size.high)}."
        )
    opening, verb = (
        ("The alerts help", "prevented") if found.verdict == "helps" else ("The alerts harm", "added")
    )
    caution = ""
    if found.verdict == "helps" and found.shown_left_sooner:
        opening = "The alerts may help"
        verb = "seems to have prevented"
        caution = f" {_LEFT_SOONER}"
    if size is None:
        return f"{opening}: showing the scores {verb} {cases}.{caution}"
    return (
        f"{opening}: for each 1,000 patients, showing the scores {verb} about {_in_1000(size.value)} {cases} "
        f"({_range(size)}).{caution}"
    )


def treatment_sentence(found: HoldOutReview) -> str | None:
    """Say what showing the scores does to treatment, if that is known."""
    size = found.treatment_difference
    if size is None:
        return None
    if size.low <= 0 <= size.high:
        return "It is not shown that the alerts change how many patients are treated."
    more = "more" if size.value > 0 else "fewer"
    return f"With the alerts, about {_in_1000(size.value)} {more} in 1,000 were treated ({_range(size)})."


def arm_sentence(name: str, arm: ArmCounts, outcome: str) -> str:
    """Give one arm's counts, but for those that would point to a handful of patients."""
    parts = []
    if arm.cases is not None:
        parts.append(f"{arm.cases:,} ({arm.outcome_share:.1%}) had {outcome}")
    if arm.treated is not None:
        parts.append(f"{arm.treated:,} ({arm.treated_share:.1%}) were treated")
    return f"{name}: {arm.patients:,} patients{', of whom ' if parts else ''}{' and '.join(parts)}."


def stretches_sentence(stretches: Sequence[DrawnStretch]) -> str | None:
    """Say which patients are compared."""
    if not stretches:
        return None
    if len(stretches) > _MOST_STRETCHES:
        when = f"in {len(stretches)} stretches {days(stretches[0].first_day, stretches[-1].last_day)}"
    else:
        each = [f"{days(part.first_day, part.last_day)} ({percent(part.share)} hidden)" for part in stretches]
        when = listed(each, "and")
    return f"The trial has the patients first scored {when}."


def hold_out_lines(found: HoldOutReview, outcome: str) -> list[str]:
    """Put it into lines for the terminal. Arms that are not alike are left out, lest they be compared."""
    lines = [verdict_sentence(found, outcome)]
    if found.flaws:
        return lines
    lines += filter(None, [treatment_sentence(found)])
    if found.shown and found.hidden:
        lines += [arm_sentence("Shown", found.shown, outcome), arm_sentence("Hidden", found.hidden, outcome)]
    return [*lines, *filter(None, [stretches_sentence(found.stretches)])]


def signed(difference: float) -> str:
    """Write a difference of shares as patients in 1,000.

    >>> signed(0.0213), signed(-0.0042), signed(0)
    ('+21', '-4.2', '0')
    """
    return f"{'-' if difference < 0 else '+'}{_in_1000(difference)}" if difference else "0"


def _in_1000(share: float) -> str:
    number = round(abs(1000 * share), 1)
    return f"{number:g}" if number < 10 else f"{number:,.0f}"


def _range(size: Measure) -> str:
    """Write an interval that lies on one side of 0, with its nearer end first."""
    near, far = sorted((size.low, size.high), key=abs)
    return f"between {_in_1000(near)} and {_in_1000(far)}"
