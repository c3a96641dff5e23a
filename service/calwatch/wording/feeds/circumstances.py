"""What else moved around a change in calibration, and what was looked at and did not."""

from calwatch.findings.coincidences import (
    Aspect,
    Circumstances,
    Coincidence,
    ProducerChanged,
    RefusalsRose,
    ShareMoved,
    VersionBegan,
    VersionsOverlapped,
)
from calwatch.findings.feed_warnings import CodeStopped
from calwatch.findings.holes import Hole
from calwatch.wording.feeds.doubts import fault_in_words
from calwatch.wording.feeds.looks import look_in_words
from calwatch.wording.phrases import Subject, listed
from calwatch.wording.proof.mixing import overlap_in_words
from calwatch.wording.warnings import warning_in_words

_SHARES = {"treated": "The share treated", "incomplete": "The share of scores that lack a covariate"}
_ASPECTS: dict[Aspect, str] = {
    "treated": "the share treated",
    "versions": "the model's version",
    "scores": "the scores",
    "producers": "the producers",
    "refusals": "the share of records rejected",
}


def coincided_in_words(seen: Circumstances, subject: Subject) -> list[str]:
    """One sentence for each thing that moved. Several holes may be one fault, and are then said once."""
    return list(dict.fromkeys(coincidence_in_words(found, subject) for found in seen.coincidences))


def looked_at_in_words(seen: Circumstances, subject: Subject, min_cell: int) -> list[str]:
    """Name what showed no move and up to when, and say how the outcomes feed fared if that matters."""
    said = feed_in_words(seen, min_cell)
    if seen.unmoved:
        aspects = listed([_ASPECTS[aspect] for aspect in seen.unmoved], "or")
        said.append(f"Up to {subject.date(seen.through)}, no move was seen in {aspects}.")
    return said


def feed_in_words(seen: Circumstances, min_cell: int) -> list[str]:
    """Say how the outcomes feed fared, which is nothing unless the change was to fewer cases."""
    return look_in_words(seen.outcomes_feed, min_cell) if seen.outcomes_feed else []


def code_stopped_in_words(stopped: CodeStopped, subject: Subject) -> str:
    return f"The code {stopped.code} last came on the {stopped.feed} feed on {subject.day(stopped.last_day)}."


def coincidence_in_words(coincidence: Coincidence, subject: Subject) -> str:
    match coincidence:
        case ShareMoved(of, before, after):
            return f"{_SHARES[of]} went from {before:.0%} to {after:.0%}."
        case VersionBegan(version, day):
            return f"Version {version} began on {subject.day(day)}."
        case VersionsOverlapped():
            return overlap_in_words(coincidence, subject)
        case ProducerChanged(producer, feed, change, day):
            did = "began to send" if change == "began" else "sent its last"
            return f"The producer {producer} {did} {feed} on {subject.day(day)}."
        case RefusalsRose(feed, before, after):
            return f"The share of {feed} that were rejected went from {before:.0%} to {after:.0%}."
        case Hole():
            return f"There is a hole in the data: {fault_in_words(coincidence, subject.zone)}."
        case _:
            return warning_in_words(coincidence, subject)
