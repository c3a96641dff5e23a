"""The sentences of the warnings `ranks_poorly` and `drifted`, each with its patients and dates."""

from calwatch.events.assessment import Ranking
from calwatch.findings.sizes import ErrorSize
from calwatch.findings.warnings import Drifted
from calwatch.wording.phrases import Subject, times
from calwatch.wording.sizes import under_versions


def ranking_in_words(ranking: Ranking, subject: Subject) -> str:
    """Say what is wrong with the way in which the scores tell patients apart."""
    patients = (
        f"in {ranking.episodes:,} episodes from {subject.date(ranking.start)} to {subject.date(ranking.end)}"
        f"{under_versions(ranking.versions)}"
    )
    if ranking.fault == "no_separation":
        assert ranking.auc is not None
        return (
            f"Does not tell who will have {subject.outcome}: its AUC is {ranking.auc.value:.2f}, where a "
            f"coin toss has 0.50, {patients}."
        )
    assert ranking.slope is not None
    verb = "Overstates" if ranking.fault == "too_spread" else "Understates"
    return (
        f"{verb} how much patients differ in their risk of {subject.outcome}: its calibration slope is "
        f"{ranking.slope.value:.2f}, where 1 is right, {patients}."
    )


def drift_in_words(drifted: Drifted, subject: Subject) -> str:
    """Set the last year's level beside the first year's."""
    first = drifted.first_year
    last = drifted.last_year
    side = "under" if last.ratio > first.ratio else "over"
    return (
        f"Has drifted towards {side}-predicting {subject.outcome}: all patients had {_year(last, subject)}, "
        f"against {_year(first, subject)}{under_versions(last.versions)}."
    )


def _year(size: ErrorSize, subject: Subject) -> str:
    assert size.end is not None
    cases = "too few cases to show" if size.is_small else f"{times(size.ratio)} the predicted cases"
    return f"{cases} from {subject.date(size.start)} to {subject.date(size.end)}"
