"""Why `calwatch recalibrate` gives no correction, and its cautions about one that it gives."""

from calwatch.events.times import LONG_AGO, format_time, from_micros
from calwatch.findings.recalibration import (
    FEWEST_OUTCOMES,
    NEXT_PATIENTS,
    AnotherModel,
    BlindBand,
    Caution,
    FeedHasHole,
    FitDoubt,
    LeftOutForHoles,
    MixedUntil,
    NotNeeded,
    Obstacle,
    OutOfReach,
    RuledOutByWarning,
    TooFewSince,
    TooSoon,
    Unsuited,
)
from calwatch.wording.feeds.circumstances import coincidence_in_words
from calwatch.wording.phrases import Subject, percent, sentences, times

_UNSUITED = {
    "labels": "a classifier's labels are not risks",
    "selection_bias": "under constant_selection_bias the untreated are not expected to match the model",
    "treatment_timing": (
        "fixed follow-up does not suit when its patients are treated; see the warning treatment_timing"
    ),
    "blind_spots": (
        "most of the outcomes that it predicts are in blind spots, where almost everyone is treated"
    ),
    "hidden": (
        "so many patients are treated after later scores that their risk without treatment cannot be told"
    ),
    "within_doubt": (
        "so many patients are treated after later scores that a sound model could seem as wrong as it does. "
        "With --from it gives a fit all the same, which you can try as a challenger"
    ),
    "flat": "its scores hardly tell patients apart any more, which no correction mends; it needs retraining",
}
_LACKS = {
    "outcomes": "too few to bring it within a tenth",
    "steadiness": "over too short a time to tell a lasting error from the hospital's wander and seasons",
    "proof": "which do not yet show whether it needs a correction",
}
_DOUBTS = {
    "overcorrects": "It is fitted partly to the patients who raised the alarm, so it probably overcorrects.",
    "too_soon": "It rests on too few outcomes, or too short a time, to be relied on. Fit it again later.",
    "not_needed": "In the long run the model is probably within a tenth without it.",
    "within_doubt": "The model's error is no larger than treatment after later scores could make it seem.",
    "no_gain": "A fit to its first two thirds did no better than the model on the last third.",
    "chance_gain": "A fit to its first two thirds beat the model on the last third, but perhaps by chance.",
    "first_scores": "It is fitted to each episode's first score, and assumes that later ones are as wrong.",
    "treated_later": (
        "Many patients are treated after later scores, so what they would have had is known only roughly. "
        "More patients will not mend that."
    ),
    "others_too": "The model is also wrong outside the subgroup, where this changes nothing.",
}


def obstacle_in_words(obstacle: Obstacle, subject: Subject) -> str:
    """Say why there is no correction, and what to do."""
    monitor = f"monitor {subject.monitor.name!r}"
    match obstacle:
        case NotNeeded():
            return f"{monitor} needs no correction: {_why_not_needed(obstacle)}"
        case TooSoon():
            return f"{monitor} cannot be recalibrated yet: {_why_too_soon(obstacle, subject)}"
        case Unsuited(why):
            reason = _UNSUITED[why]
        case RuledOutByWarning(kind, message):
            reason = f"the warning {kind} could explain its error. {message}"
        case FeedHasHole(hole):
            state = "is" if hole.found is not None else "may be"
            since = subject.date(from_micros(hole.began))
            reason = (
                f"the {hole.feed} feed {state} missing records since {since}, which could explain its error. "
                f"Tell {subject.owner_of(hole.feed)}, and try again once the feed is whole"
            )
        case AnotherModel(change):
            what = coincidence_in_words(change, subject)
            reason = f"its scores are not all of one kind. {what} Give a later time with --from"
        case MixedUntil(time):
            until = format_time(time, subject.zone)
            reason = f"two versions scored the same patients until {until}. Give that time with --from"
        case TooFewSince(time):
            start = "" if time == LONG_AGO else f" since {format_time(time)}"
            reason = (
                f"it takes {FEWEST_OUTCOMES} untreated patients with the outcome, and as many without{start}"
            )
    return f"{monitor} cannot be recalibrated: {reason}"


def caution_in_words(caution: Caution) -> str:
    """Say where a correction should not be trusted."""
    match caution:
        case FitDoubt(about):
            return _DOUBTS[about]
        case BlindBand(name):
            return f"Almost everyone in the band {name} is treated, so it is a guess there."
        case LeftOutForHoles(share):
            return f"It leaves out {percent(share)} of the episodes, which may lack records of a feed."
        case OutOfReach(ceiling):
            return (
                "This hospital's level seems to move so much by itself that even a perfect correction would "
                f"have {NEXT_PATIENTS:,} patients within a tenth only about {percent(ceiling)} of the time."
            )
        case RuledOutByWarning(kind, message):
            return f"Missing records could explain some of the error; see the warning {kind}. {message}"


def _why_not_needed(found: NotNeeded) -> str:
    level = found.lasting_level
    whose = f"the subgroup {found.subgroup} has" if found.subgroup else "its latest patients have"
    figures = f"{times(level.value)} the predicted cases ({level.low:.2f} to {level.high:.2f})"
    said = f"{whose} {figures} in the long run, and the slope is not far from 1."
    if not found.is_after_alarm:
        return said
    return (
        f"{said} The alarm's error has been mended or has passed, or it was chance. If not, it is of a kind "
        "that no correction of the score mends, which `calwatch diagnose` may show."
    )


def _why_too_soon(wait: TooSoon, subject: Subject) -> str:
    count = "hardly any" if wait.outcomes is None else f"{wait.outcomes:,}"
    since = " since the alarm" if wait.is_after_alarm else " to fit to"
    sooner = None
    if wait.sooner_from is not None:
        sooner = f"For a rough correction now, add --from {format_time(wait.sooner_from, subject.zone)}"
    return sentences(
        f"it has {count} untreated outcomes{since}, {_LACKS[wait.lacks]}.",
        "The patients who raised the alarm overstate the change, and are left out."
        if wait.is_after_alarm
        else None,
        _when_to_ask(wait.days_to_wait),
        sooner,
    )


def _when_to_ask(days: float | None) -> str:
    """Say how long to wait, no more exactly than it is known.

    >>> [_when_to_ask(days)[13:] for days in (1, 9, 40, 200)]
    ['a day.', 'about 9 days.', 'about 6 weeks.', 'about 7 months.']
    """
    if days is None:
        return "At this pace it would take over three years."
    if days < 1.5:
        return "Ask again in a day."
    if days < 14:
        return f"Ask again in about {days:.0f} days."
    return (
        f"Ask again in about {days / 7:.0f} weeks."
        if days < 90
        else f"Ask again in about {days / 30.4:.0f} months."
    )
