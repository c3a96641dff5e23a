"""Notices when the feeds do not meet, which would leave a monitor empty or every patient a survivor."""

from collections.abc import Collection, Mapping

from calwatch.episodes.facts import Facts, among, code_number, distinct
from calwatch.episodes.rules import Rules
from calwatch.events.inputs import Feed, match_key
from calwatch.events.status import Notice, WarningKind
from calwatch.feeds.profiles import FeedProfile

_FEWEST_PATIENTS = 20
_LEAST_OVERLAP = 0.2
_LEAST_OVERLAP_WITHOUT_ZEROS = 0.9


def unmatched_codes(rules: Rules, profiles: Mapping[Feed, FeedProfile]) -> list[Notice]:
    """The monitor's model and codes that the given feeds have never carried."""
    monitor, notices = rules.monitor, []
    wanted: dict[Feed, tuple[WarningKind, str, Collection[str]]] = {
        "predictions": (WarningKind.unmatched_model, "the model", [monitor.model]),
        "treatments": (WarningKind.unmatched_treatment_codes, "the code", monitor.treatment.codes),
        "outcomes": (
            WarningKind.unmatched_outcome_codes,
            "the code",
            (*monitor.outcome.codes, *monitor.outcome.until),
        ),
    }
    for feed, profile in profiles.items():
        kind, what, names = wanted[feed]
        if missing := [name for name in names if code_number(feed, name) not in profile.named]:
            seen = (
                f" Seen instead: {', '.join(map(repr, _commonest(profile.others, 5)))}."
                if profile.others
                else ""
            )
            none = f"None of the {feed} has" if profile.events else f"There are no {feed}, so none has"
            notices.append(
                Notice(kind=kind, message=f"{none} {what} {' or '.join(map(repr, missing))}.{seen}")
            )
        spellings = {_letters(name) for name in names}
        if not missing and (
            near := [
                name
                for name in sorted(profile.others)
                if _letters(name) in spellings and code_number(feed, name) not in profile.named
            ]
        ):
            message = f"Some {feed} have {what} {' or '.join(map(repr, near))}, which does not count."
            notices.append(
                Notice(kind=kind, message=f"{message} Only its punctuation differs from one that does.")
            )
    return notices


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, match_key(name)))


def unmatched_patients(
    rules: Rules, profiles: Mapping[Feed, FeedProfile], facts: Facts
) -> dict[Feed, Notice | None]:
    """For each feed with patients enough to tell: a notice if few of them have predictions, or else None.

    `facts` are those of all patients, or of a random sample.
    """
    verdicts: dict[Feed, Notice | None] = {}
    predicted = distinct(facts.patient[facts.code == rules.model])
    coded: dict[Feed, frozenset[int]] = {"treatments": rules.treatments, "outcomes": rules.outcomes}
    for feed, codes in coded.items():
        theirs = distinct(facts.patient[facts.with_code(codes)])
        fewer, shared = min(len(predicted), len(theirs)), int(among(theirs, predicted).sum())
        shapes = profiles["predictions"].id_shapes, profiles[feed].id_shapes
        lost_zeros = _has_zeros(shapes[0]) != _has_zeros(shapes[1])
        if fewer < _FEWEST_PATIENTS and not (fewer and lost_zeros and not shared):
            continue
        verdicts[feed] = None
        if shared < fewer * (_LEAST_OVERLAP_WITHOUT_ZEROS if lost_zeros else _LEAST_OVERLAP):
            first, second = (" or ".join(_commonest(counts, 2)) for counts in shapes)
            verdicts[feed] = Notice(
                kind=WarningKind.unmatched_patients,
                message=f"Only {shared / len(theirs):.0%} of the patients with {feed} have a prediction. "
                f"Patient ids in predictions have {first}; in {feed}, {second}."
                + " A spreadsheet may have dropped leading zeros."
                * lost_zeros,
            )
    return verdicts


def _has_zeros(shapes: Mapping[str, int]) -> bool:
    return any(shape.endswith("zero") for shape in shapes)


def _commonest(counts: Mapping[str, int], most: int) -> list[str]:
    return sorted(counts, key=lambda name: (-counts[name], name))[:most]
