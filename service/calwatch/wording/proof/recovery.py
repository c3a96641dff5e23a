"""Whether a model is right since a new version or a closed alarm, in one sentence."""

from datetime import timedelta

from calwatch.events.assessment import RankingFault
from calwatch.events.proof.recovery import Obstacle, Recovery, RecoveryFigures
from calwatch.findings.proof.recovery import Recovering
from calwatch.wording.phrases import Subject, sentences, times
from calwatch.wording.sizes import under_versions, versions_in_words

_OBSTACLES: dict[Obstacle, str] = {
    "missing_data": "scores or other records are missing",
    "versions_mixed": "its versions are mixed",
    "blind_spot": "almost everyone in one band of risk is treated, so nothing can be seen there",
    "treatment": "too few patients go untreated",
    "later_treatment": "so many patients are treated after later scores",
    "slope": "its total is about right, but its low and high risks may not be",
    "other_fault": "its latest patients or scores show a fault",
    "subgroup_gone": "the monitor no longer has the subgroup that alarmed",
}
_RANKING_FAULTS: dict[RankingFault, str] = {
    "no_separation": "its scores have hardly told patients apart",
    "too_spread": "its high risks have been too high, or its low risks too low,",
    "too_narrow": "its high risks have been too low, or its low risks too high,",
}


def recovery_in_words(found: Recovering, subject: Subject, *, has_older_fault: bool) -> Recovery:
    """Make the public record. If a warning `has_older_fault`, a model that is right says why both hold."""
    remark = None
    if found.verdict == "right" and has_older_fault:
        remark = "The warning about its last twelve months counts earlier patients too."
    return Recovery(
        **{name: getattr(found, name) for name in RecoveryFigures.model_fields},
        known_by=found.known_at.astimezone(subject.zone).date() if found.known_at else None,
        sentence=sentences(_sentence(found, subject), remark),
    )


def step_after_recovery(found: Recovering, subject: Subject, *, is_carried_over: bool) -> str:
    """Say how to close an alarm that a new version has answered.

    An alarm that `is_carried_over` from earlier settings has a new baseline already.
    """
    name = subject.monitor.name
    if is_carried_over:
        return f"The alarm can be closed: run `calwatch dismiss {name}`."
    first_whole_day = found.since.astimezone(subject.zone).date() + timedelta(days=1)
    return f"The alarm can be closed: run `calwatch restart {name} --from {first_whole_day}`."


def _sentence(found: Recovering, subject: Subject) -> str:
    model = "the model"
    if len(found.versions) == 1:
        model = versions_in_words(found.versions)
    elif found.after == "new_version":
        model = "the retrained model"
    whose = f" in the subgroup {found.subgroup}" if found.subgroup and not found.ranking_fault else ""
    since = f"since {subject.date(found.level.start if found.level else found.since)}"
    figure = f"{times(found.level.ratio)} the predicted cases {since}" if found.level else None
    if figure and found.level and len(found.versions) != 1:
        figure += under_versions(found.level.versions)

    if found.verdict == "not_yet_known":
        question = f"It is not yet known whether {model} is right{whose}"
        if found.obstacle == "later_treatment" and found.level:
            return (
                f"{_capitalised(model)} has had {figure}{whose}. More patients will not prove it right: "
                f"{_OBSTACLES[found.obstacle]} that the true figure may be from {found.level.low:.2f} to "
                f"{found.level.high:.2f}."
            )
        if found.obstacle:
            return f"{question} {since}, because {_OBSTACLES[found.obstacle]}."
        wait = "at this volume that may take over two years"
        if found.known_at:
            wait = f"it should be known by about {subject.date(found.known_at)}"
        return (
            f"{question}: it has had {figure}, and {wait}." if figure else f"{question} {since}, and {wait}."
        )

    if found.verdict == "right":
        answer = "now right" if found.follows_an_alarm else "right"
        whose = f" overall and{whose}" if whose else ""
    else:
        answer = "still wrong" if found.follows_an_alarm else "wrong"
    if found.ranking_fault:
        figure = f"{_RANKING_FAULTS[found.ranking_fault]} {since}"
    elif figure and found.verdict == "right" and found.subgroup:
        figure = f"that has had {figure}"
    claim = f"{_capitalised(model)} is {answer}{whose}"
    return f"{claim}: {figure}." if figure else f"{claim} {since}."


def _capitalised(words: str) -> str:
    """Raise the first letter alone, since a version's name must keep its case."""
    return f"{words[0].upper()}{words[1:]}"
